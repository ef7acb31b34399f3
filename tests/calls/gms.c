/* A key's life, between the lab's GMS and a live call. */
#include <stdlib.h>

#include "tests/calls/support/managed.h"

#define TEMPORARY_ID "sip:incident@mc.example"

static void assert_carries(struct managed *managed, enum side from)
{
    assert_true(managed_try(managed, from) >= SHORT_SPURT_FRAMES);
}

static void talk_through_a_change(struct managed *managed, enum side from)
{
    struct rig *rig = managed->rig;
    const struct actor *talker = managed->live.at[from], *listener = managed->live.at[!from];
    const struct station_figures *heard = &listener->station->figures;
    const uint64_t heard_before = heard->frames_heard;
    struct frame_list speech = utterance_repeated(from, 0, 100);
    station_talk(talker->station, &speech, rig->scenario.now);
    rig_await_frames(rig, listener, heard_before + 5);
    const struct mc_key key = managed_rotate(managed);
    rig_await_frames(rig, listener, heard->frames_heard + 10); /* the phone is still on the old */
    phone_change_gmk(managed->phone, &key);
    phone_offer_gmk(managed->phone, &key);
    rig_await_frames(rig, listener, heard->frames_heard + 10);
    speech.count = talker->station->next_frame + 1;
    rig_settle(rig);
    rig_read_counters(rig);
    assert_true(heard->frames_heard - heard_before + managed_stall_drops(managed) >= speech.count);
    assert_int_equal(heard->packets_rejected, 0);
    frame_list_free(&speech);
}

static void a_change_of_key_loses_no_frame(void **state)
{
    struct managed *managed = *state;
    const uint32_t first = managed->live.group->gmk.id;
    managed_start(managed, SIP_OVER_TLS, NULL);
    assert_string_equal(managed_fact(managed, first, "source"), "gms");
    assert_string_equal(managed_fact(managed, first, "expiry"), "");
    talk_through_a_change(managed, SIDE_MCPTT);
    talk_through_a_change(managed, SIDE_LMR);
    assert_string_not_equal(managed_fact(managed, first, "expiry"), "");
    assert_string_not_equal(managed_fact(managed, 0, "last_refresh"), "");
    assert_int_equal(managed_metric(managed, "gms_keys_added_total{gms=\"lab\"}"), 3);
    rig_stop(managed->rig);
}

static void keys_begin_overlap_and_end_on_time(void **state)
{
    struct managed *managed = *state;
    const uint32_t first = managed->live.group->gmk.id;
    managed_start(managed, SIP_OVER_TCP, "overlap = 1s\nrole = peer");
    const struct mc_key distant = lab_gms_make_key();
    lab_gms_rotate(managed->gms, NULL, (struct lab_rotation){&distant, time(NULL) + 3600, 0});
    managed_await_fact(managed, distant.id, "state", "pending");
    assert_string_equal(managed_fact(managed, first, "sending"), "true");

    const struct mc_key brief = managed_rotate(managed);
    managed_await_fact(managed, distant.id, "id", "");
    lab_gms_rotate(managed->gms, NULL, (struct lab_rotation){&brief, 0, time(NULL) + 1});
    managed_await_fact(managed, brief.id, "id", "");
    assert_string_equal(managed_fact(managed, first, "sending"), "true");
    rig_stop(managed->rig);
}

static void a_replaced_key_is_wiped_after_the_overlap(void **state)
{
    struct managed *managed = *state;
    managed_start(managed, SIP_OVER_TCP, "overlap = 1s\ncsk = yes");
    assert_int_equal(lab_gms_record(managed->gms).csks, 1);
    const struct mc_key key = managed_rotate(managed);
    managed_await_fact(managed, managed->live.group->gmk.id, "id", "");
    assert_int_equal(managed_try(managed, SIDE_MCPTT), 0);
    phone_change_gmk(managed->phone, &key);
    assert_carries(managed, SIDE_MCPTT);
    rig_stop(managed->rig);
}

static void the_document_decides_protection(void **state)
{
    struct managed *managed = *state;
    managed_start(managed, SIP_OVER_TLS, NULL);
    managed_await(managed, lab_gms_record(managed->gms).documents == 1);
    assert_string_equal(managed_fact(managed, 0, "protected"), "true");
    lab_gms_protect(managed->gms, NULL, false);
    managed_await_fact(managed, 0, "protected", "false");
    managed->phone->group.call.mcptt.clear = true;
    assert_carries(managed, SIDE_LMR);
    lab_gms_protect(managed->gms, NULL, true);
    managed_await_fact(managed, 0, "protected", "true");
    assert_int_equal(managed_try(managed, SIDE_MCPTT), 0);
    managed->phone->group.call.mcptt.clear = false;
    assert_carries(managed, SIDE_LMR);
    rig_stop(managed->rig);
}

static size_t keys_of(struct managed *managed, const char *group_id)
{
    return json_array_size(json_object_get(rig_ask(managed->rig, "key", "list", group_id), "keys"));
}

static void a_regrouped_group_follows_the_temporary_key(void **state)
{
    struct managed *managed = *state;
    managed_start(managed, SIP_OVER_TCP, "overlap = 1s");
    const struct mc_key temporary = lab_gms_make_key(), own = lab_gms_make_key();
    lab_gms_regroup(managed->gms, NULL, TEMPORARY_ID, &temporary);
    managed_await_fact(managed, temporary.id, "regrouped", TEMPORARY_ID);
    assert_int_equal(keys_of(managed, TEMPORARY_ID), 1);
    lab_gms_rotate(managed->gms, NULL, (struct lab_rotation){.key = &own});
    managed_await_fact(managed, own.id, "state", "active");
    phone_change_gmk(managed->phone, &temporary);
    phone_offer_gmk(managed->phone, &temporary);
    assert_carries(managed, SIDE_LMR);

    lab_gms_regroup(managed->gms, NULL, NULL, NULL);
    managed_await_fact(managed, own.id, "sending", "true");
    managed_await_fact(managed, temporary.id, "id", "");
    assert_int_equal(keys_of(managed, TEMPORARY_ID), 0);
    rig_stop(managed->rig);
}

static void a_temporary_id_cannot_key_a_group_that_has_keys_from_the_file(void **state)
{
    struct managed *managed = *state;
    const char *other = rig_group(managed->rig)->call.mcptt.group_id;
    managed_start(managed, SIP_OVER_TCP, "groups = lab0");
    const struct mc_key temporary = lab_gms_make_key();
    lab_gms_regroup(managed->gms, NULL, other, &temporary);
    managed_await_fact(managed, temporary.id, "sending", "true");
    assert_int_equal(keys_of(managed, other), 1);
    rig_stop(managed->rig);
}

static void it_renews_and_follows_reloads(void **state)
{
    struct managed *managed = *state;
    struct rig *rig = managed->rig;
    const uint32_t id = managed->live.group->gmk.id;
    managed_start(managed, SIP_OVER_TLS, "expires = 2s");
    managed_await(managed, lab_gms_record(managed->gms).renewals >= 1);
    managed_configure(managed, NULL, "expires = 2s\ngroups = lab0 sip:extra@mc.example");
    rig_ask(rig, "reload");
    managed_await(managed, keys_of(managed, "sip:extra@mc.example") == 1);
    assert_int_equal(managed_log_lines(managed, "connected"), 1);

    managed_configure(managed, NULL, "role = peer");
    rig_ask(rig, "reload");
    assert_int_equal(keys_of(managed, "sip:extra@mc.example"), 0);
    assert_string_equal(managed_fact(managed, id, "sending"), "true");
    managed_rotate(managed);

    const struct lab_group added = lab_group_make(7, LMR_P25_ISSI, &rig->addresses);
    rig_add_lmr_key(rig, &added);
    rig_add_group(rig, &added);
    managed_await(managed, keys_of(managed, added.call.name) == 1);
    rig_stop(rig);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        managed_test(a_change_of_key_loses_no_frame),
        managed_test(keys_begin_overlap_and_end_on_time),
        managed_test(a_replaced_key_is_wiped_after_the_overlap),
        managed_test(the_document_decides_protection),
        managed_test(a_regrouped_group_follows_the_temporary_key),
        managed_test(a_temporary_id_cannot_key_a_group_that_has_keys_from_the_file),
        managed_test(it_renews_and_follows_reloads),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
