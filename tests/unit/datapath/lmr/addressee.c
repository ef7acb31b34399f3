/* Speech reaches only the call that it was spoken to. */
#include <stdio.h>

#include "tests/support/link_key.h"
#include "tests/unit/datapath/lmr/air.h"

enum { FRAMES = 54 };

static struct leg_bench *open_serving(enum lmr_kind kind)
{
    return air_bench_open(kind, LMR_SERVING, CARRY_TRANSCODED);
}

/* The spurt is heard whole; or not at all, and has given the floor back. */
static void assert_fate(struct air radio, bool with_header, enum counter fate)
{
    struct leg_bench *bench = radio.bench;
    bench->arrival_count = bench->requests = 0;
    if (with_header)
        air_header(&radio);
    assert_int_equal(air_talk(&radio, FRAMES), fate);
    assert_int_equal(bench->leg->inbound, fate == PACKETS_USED);
    if (!leg_is_end_to_end(bench->leg) || with_header || fate == PACKETS_USED)
        assert_int_equal(bench->arrival_count, fate == PACKETS_USED ? FRAMES : 0);
    if (with_header && fate != PACKETS_USED)
        assert_int_equal(bench->requests, 0);
    air_end(&radio);
    bench_advance(bench, 20 * SECOND);
}

static void group_and_key_decide_unless_any_is_accepted(void **state)
{
    static const struct {
        const char *key;
        uint16_t group;
        enum counter fate;
    } cases[] = {
        {"dispatch", OUR_GROUP, PACKETS_USED},  {"dispatch", 0, PACKETS_USED},
        {"dispatch", 0xffff, PACKETS_USED},     {"dispatch", OTHER_GROUP, DROP_LMR_OTHER_GROUP},
        {"police", OUR_GROUP, PACKETS_USED},    {"police", 0, DROP_LMR_OTHER_KEY},
        {"police", 0xffff, DROP_LMR_OTHER_KEY}, {"police", OTHER_GROUP, DROP_LMR_OTHER_GROUP},
    };
    for (enum lmr_kind kind = LMR_P25_ISSI; kind <= LMR_P25_DFSI; kind++) {
        for (enum carriage carriage = 0; carriage < CARRIAGE_COUNT; carriage++) {
            struct leg_bench *bench = air_bench_open(kind, LMR_SERVING, carriage);
            for (unsigned i = 0; i < 2 * ARRAY_SIZE(cases); i++) {
                bench->config.lmr.accept_any = i % 2;
                assert_fate(air_radio(bench, 1 + i, cases[i / 2].group, cases[i / 2].key), true,
                            i % 2 ? PACKETS_USED : cases[i / 2].fate);
            }
            lmr_bench_close(bench);
        }
    }
}

static void clear_voice_is_judged_by_its_group(void **state)
{
    for (enum lmr_kind kind = LMR_P25_ISSI; kind <= LMR_P25_DFSI; kind++) {
        struct leg_bench *bench = open_serving(kind);
        bench->config.lmr.key[0] = '\0';
        assert_fate(air_radio(bench, 1, OTHER_GROUP, NULL), true, DROP_LMR_OTHER_GROUP);
        assert_fate(air_radio(bench, 2, 0, NULL), true, PACKETS_USED);
        assert_fate(air_radio(bench, 3, 0, "police"), true, DROP_LMR_OTHER_KEY);
        lmr_bench_close(bench);
    }
}

static void a_stream_that_is_joined_late_is_judged_too(void **state)
{
    for (enum lmr_kind kind = LMR_P25_ISSI; kind <= LMR_P25_DFSI; kind++) {
        struct leg_bench *bench = open_serving(kind);
        for (unsigned missed = 0; missed < P25_SUPERFRAME; missed++) {
            struct air police = air_radio(bench, 1, OTHER_GROUP, "police");
            struct air fire = air_radio(bench, 2, OUR_GROUP, "dispatch");
            for (unsigned i = 0; i < missed; i++) {
                air_next(&police, NULL);
                air_next(&fire, NULL);
            }
            assert_fate(police, false,
                        kind == LMR_P25_ISSI ? DROP_LMR_OTHER_KEY : DROP_LMR_OTHER_GROUP);
            assert_fate(fire, false, PACKETS_USED);
        }
        lmr_bench_close(bench);
    }
}

static void the_groups_sln_is_its_own_in_every_keyset(void **state)
{
    static const char *const names[] = {"old", "sln:5"};
    struct leg_bench *bench = open_serving(LMR_P25_ISSI);
    air_put_key(bench, "old", 20, 5, 1);
    air_put_key(bench, "new", 21, 5, 2);
    air_put_key(bench, "neighbour", 22, 6, 2);
    for (unsigned i = 0; i < 6; i++) { /* keyset 3 has no keys */
        snprintf(bench->config.lmr.key, sizeof(bench->config.lmr.key), "%s", names[i % 2]);
        key_table_set_active_keyset(bench->table, 1 + i / 2);
        assert_fate(air_radio(bench, 1, 0, "old"), true, PACKETS_USED);
        assert_fate(air_radio(bench, 2, 0, "new"), true, PACKETS_USED);
        assert_fate(air_radio(bench, 3, 0, "neighbour"), true, DROP_LMR_OTHER_KEY);
    }
    lmr_bench_close(bench);
}

static void a_spurt_outlasts_a_change_of_the_groups_key(void **state)
{
    struct leg_bench *bench = open_serving(LMR_P25_ISSI);
    struct air radio = air_radio(bench, 1, 0, "dispatch");
    air_header(&radio);
    air_talk(&radio, 20);
    struct link_key retired = *group_keys_find_link(bench->leg->keys, KEY_P25, "dispatch");
    snprintf(retired.name, sizeof(retired.name), "retired");
    MUST(publish_link_key(bench->table, &retired, &error));
    air_put_key(bench, "dispatch", 30, 0, 0);
    radio.key = "retired";
    air_talk(&radio, FRAMES);
    assert_int_equal(air_heard(&radio), 20 + FRAMES);
    air_end(&radio);
    assert_fate(air_radio(bench, 2, 0, "retired"), true, DROP_LMR_OTHER_KEY);
    lmr_bench_close(bench);
}

static void a_stall_changes_no_verdict(void **state)
{
    for (enum lmr_kind kind = LMR_P25_ISSI; kind <= LMR_P25_DFSI; kind++) {
        for (unsigned ours = 0; ours < 2; ours++) {
            struct leg_bench *bench = open_serving(kind);
            struct air radio = ours ? air_radio(bench, 1, OUR_GROUP, "police")
                                    : air_radio(bench, 1, OTHER_GROUP, NULL);
            air_header(&radio);
            air_talk(&radio, 27);
            bench_advance(bench, 4 * SECOND);
            air_talk(&radio, 9);
            assert_int_equal(air_heard(&radio), ours ? 36 : 0);
            lmr_bench_close(bench);
        }
    }
}

static void a_stray_costs_the_groups_own_talker_nothing(void **state)
{
    for (enum lmr_kind kind = LMR_P25_ISSI; kind <= LMR_P25_DFSI; kind++) {
        for (unsigned variant = 0; variant < 4; variant++) {
            struct leg_bench *bench = open_serving(kind);
            struct air fire = air_radio(bench, 1, OUR_GROUP, NULL);
            struct air police = air_radio(bench, 2, OTHER_GROUP, NULL);
            police.options = P25_EMERGENCY;
            police.tsn = variant & 1 ? fire.tsn : police.tsn;
            struct air *first = variant & 2 ? &police : &fire,
                       *second = variant & 2 ? &fire : &police;
            air_start(first);
            air_header(first);
            air_talk(first, 20);
            air_start(second);
            air_header(second);
            for (unsigned i = 0; i < FRAMES; i++) {
                const struct p25_voice voice = air_next(&police, NULL);
                assert_int_not_equal(air_send(&police, &voice), PACKETS_USED);
                air_talk(&fire, 1);
            }
            air_end(&police);
            air_talk(&fire, 5);
            assert_int_equal(air_heard(&police), 0);
            assert_int_equal(air_heard(&fire), fire.frames);
            assert_int_equal(bench->talker.unit, 1);
            assert_false(bench->talker.emergency);
            lmr_bench_close(bench);
        }
    }
}

static void only_the_groups_own_emergency_cuts_off_a_phone(void **state)
{
    for (unsigned variant = 0; variant < 4; variant++) {
        const bool ours = variant & 1;
        struct leg_bench *bench = open_serving(LMR_P25_ISSI);
        bench_begin(bench, &(struct talker){.unit = 9001});
        issi_deliver(bench,
                     (struct issi_packet){.type = ISSI_GRANT, .tsn = issi_sent(bench, 0).tsn});
        struct air radio = ours ? air_radio(bench, 1, OUR_GROUP, "dispatch")
                                : air_radio(bench, 1, OTHER_GROUP, "police");
        radio.options = P25_EMERGENCY;
        air_start(&radio);
        if (variant & 2)
            air_header(&radio);
        air_talk(&radio, FRAMES);
        assert_int_equal(bench->requests, ours);
        assert_int_equal(air_heard(&radio), ours ? FRAMES : 0);
        lmr_bench_close(bench);
    }
}

static void a_private_call_and_a_group_keep_apart_on_the_issi(void **state)
{
    struct leg_bench *bench = open_serving(LMR_P25_ISSI);
    struct air radio = air_radio(bench, 1, 0, "dispatch");
    radio.rtp.ssrc = ISSI_SSRC_CALLED;
    assert_fate(radio, true, DROP_LMR_PRIVATE);
    bench->config.lmr.called_unit = 1;
    air_use_key(&radio, "police");
    assert_fate(radio, false, PACKETS_USED);
    assert_fate(air_radio(bench, 2, OUR_GROUP, "dispatch"), true, DROP_LMR_OTHER_GROUP);
    lmr_bench_close(bench);
}

static void the_peers_other_ports_are_its_other_calls(void **state)
{
    for (enum lmr_kind kind = LMR_P25_ISSI; kind <= LMR_P25_DFSI; kind++) {
        struct leg_bench *bench = open_serving(kind);
        struct air elsewhere = air_radio(bench, 1, 0, NULL);
        elsewhere.source_port += 2;
        assert_fate(elsewhere, false, PACKETS_USED);
        assert_fate(air_radio(bench, 2, 0, NULL), false, PACKETS_USED);
        assert_fate(elsewhere, false, DROP_WRONG_SOURCE);
        assert_fate(elsewhere, false, PACKETS_USED); /* the peer has moved */
        lmr_bench_close(bench);
    }
}

static void a_stream_from_another_port_is_refused_to_its_end(void **state)
{
    for (enum lmr_kind kind = LMR_P25_ISSI; kind <= LMR_P25_DFSI; kind++) {
        struct leg_bench *bench = open_serving(kind);
        struct air elsewhere = air_radio(bench, 1, 0, NULL);
        elsewhere.source_port += 2;
        assert_fate(air_radio(bench, 2, 0, NULL), false, PACKETS_USED);
        for (unsigned second = 0; second < 30; second++)
            assert_int_equal(air_talk(&elsewhere, 50), DROP_WRONG_SOURCE);
        lmr_bench_close(bench);
    }
}

/* Its numbers may run into the talker's by chance, at its first packet or later. */
static void a_stray_with_the_talkers_tsn_does_not_pass_for_a_new_name(void **state)
{
    for (unsigned seen_before = 0; seen_before < 2; seen_before++) {
        struct leg_bench *bench = open_serving(LMR_P25_ISSI);
        struct air radio = air_radio(bench, 1, OUR_GROUP, "dispatch");
        struct air stray = air_radio(bench, 2, 0, "police");
        stray.tsn = radio.tsn;
        air_header(&radio);
        air_talk(&radio, P25_SUPERFRAME);
        stray.rtp.sequence = radio.rtp.sequence - 10;
        if (seen_before) {
            assert_int_equal(air_talk(&stray, 1), DROP_BUSY);
            stray.rtp.sequence = radio.rtp.sequence;
            assert_int_equal(air_talk(&stray, 1), DROP_BUSY);
            assert_int_equal(air_talk(&radio, 1), PACKETS_USED);
        } else {
            stray.rtp.sequence = radio.rtp.sequence;
            assert_int_equal(air_talk(&stray, 3 * P25_SUPERFRAME), DROP_LMR_OTHER_KEY);
        }
        lmr_bench_close(bench);
    }
}

static void nor_does_its_end_cut_the_talker_off(void **state)
{
    struct leg_bench *bench = open_serving(LMR_P25_ISSI);
    struct air radio = air_radio(bench, 1, OUR_GROUP, "dispatch");
    struct air stray = air_radio(bench, 2, 0, "police");
    stray.tsn = radio.tsn;
    air_header(&radio);
    air_talk(&radio, P25_SUPERFRAME);
    stray.rtp.sequence = radio.rtp.sequence - 10;
    air_talk(&stray, 1);
    air_end(&stray);
    bench_advance(bench, 100 * MILLISECOND);
    assert_true(bench->leg->inbound);
    assert_int_equal(air_talk(&radio, P25_SUPERFRAME), PACKETS_USED);
    air_end(&radio);
    bench_advance(bench, 100 * MILLISECOND);
    assert_false(bench->leg->inbound);
    lmr_bench_close(bench);
}

static void a_radio_that_gets_the_floor_back_is_heard_at_once(void **state)
{
    for (unsigned variant = 0; variant < 4; variant++) {
        struct leg_bench *bench = open_serving(LMR_P25_ISSI);
        struct air radio = air_radio(bench, 1, OUR_GROUP, "dispatch");
        struct air chief = air_radio(bench, 2, OUR_GROUP, "dispatch");
        air_start(&radio);
        air_header(&radio);
        air_talk(&radio, 20);
        struct air delayed = radio;
        radio.rtp.sequence++;
        if (variant & 1)
            air_end(&radio);
        chief.rtp.sequence = radio.rtp.sequence;
        air_start(&chief);
        air_header(&chief);
        air_talk(&chief, 20);
        if (variant & 2)
            air_end(&chief);
        else
            bench_advance(bench, 250 * MILLISECOND);
        assert_int_equal(air_talk(&delayed, 1), DROP_LMR_SPURT_ENDED);
        radio.rtp.sequence = chief.rtp.sequence;
        air_talk(&radio, FRAMES);
        assert_int_equal(air_heard(&chief), 20);
        assert_int_equal(air_heard(&radio), 20 + FRAMES);
        lmr_bench_close(bench);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(group_and_key_decide_unless_any_is_accepted),
        cmocka_unit_test(clear_voice_is_judged_by_its_group),
        cmocka_unit_test(a_stream_that_is_joined_late_is_judged_too),
        cmocka_unit_test(the_groups_sln_is_its_own_in_every_keyset),
        cmocka_unit_test(a_spurt_outlasts_a_change_of_the_groups_key),
        cmocka_unit_test(a_stall_changes_no_verdict),
        cmocka_unit_test(a_stray_costs_the_groups_own_talker_nothing),
        cmocka_unit_test(only_the_groups_own_emergency_cuts_off_a_phone),
        cmocka_unit_test(a_private_call_and_a_group_keep_apart_on_the_issi),
        cmocka_unit_test(the_peers_other_ports_are_its_other_calls),
        cmocka_unit_test(a_stream_from_another_port_is_refused_to_its_end),
        cmocka_unit_test(a_stray_with_the_talkers_tsn_does_not_pass_for_a_new_name),
        cmocka_unit_test(nor_does_its_end_cut_the_talker_off),
        cmocka_unit_test(a_radio_that_gets_the_floor_back_is_heard_at_once),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
