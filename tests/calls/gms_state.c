/* What the daemon still knows after a restart, and what it must not. */
#include <signal.h>
#include <stdlib.h>

#include "tests/calls/support/managed.h"
#include "tests/support/command.h"

#define REPLAYS "gms_problems_total{gms=\"lab\",problem=\"replayed\"}"

static void await_disk(struct managed *managed)
{
    managed_await(managed, !managed_metric(managed, "state_writes_waiting"));
}

static void take_servers_down(struct managed *managed)
{
    lab_gms_misbehave(managed->gms, GMS_FAULT_DOWN);
    MUST(lab_gms_misbehave_kms(managed->gms, "down", &error));
}

static void assert_not_stored(const struct managed *managed, const uint8_t *secret, size_t count)
{
    size_t size;
    uint8_t *file =
        read_whole_file(lab_gateway_file(&managed->rig->gateway, "state.db").text, &size);
    assert_non_null(memmem(file, size, managed->group_id, strlen(managed->group_id)));
    assert_null(memmem(file, size, secret, count));
    free(file);
}

static void a_restart_without_the_servers_carries_calls(void **state)
{
    struct managed *managed = *state;
    const struct mc_key *gmk = &managed->live.group->gmk;
    managed_start(managed, SIP_OVER_TLS, NULL);
    await_disk(managed);
    take_servers_down(managed);
    managed_restart(managed, SIGKILL);
    assert_string_equal(managed_fact(managed, gmk->id, "source"), "state");
    for (enum side from = 0; from < SIDE_COUNT; from++)
        assert_true(managed_try(managed, from) >= SHORT_SPURT_FRAMES);

    const struct kms_authority *authority = lab_gms_authority(managed->gms);
    struct kms_key_set set;
    MUST(kms_authority_issue(
        authority, LAB_GMS_CLIENT,
        identity_period_number(kms_authority_certificate(authority), time(NULL)), &set, &error));
    assert_not_stored(managed, gmk->key, sizeof(gmk->key));
    assert_not_stored(managed, gmk->rand, gmk->rand_size);
    assert_not_stored(managed, set.rsk, sizeof(set.rsk));

    lab_gms_misbehave(managed->gms, GMS_FAULT_NONE); /* with the stored identity keys alone */
    managed_await_fact(managed, gmk->id, "source", "gms");
    managed_rotate(managed);
    rig_stop(managed->rig);
}

static void no_replay_or_restart_undoes_a_revocation(void **state)
{
    struct managed *managed = *state;
    const uint32_t id = managed->live.group->gmk.id;
    managed_start(managed, SIP_OVER_TCP, NULL);
    lab_gms_revoke(managed->gms, NULL);
    managed_await_fact(managed, id, "state", "revoked");
    lab_gms_misbehave(managed->gms, GMS_FAULT_REPLAY);
    managed_await(managed, managed_metric(managed, REPLAYS));
    assert_int_equal(managed_try(managed, SIDE_LMR), 0);

    /* So many more that the key table forgets the first. */
    for (unsigned i = 1; i <= GROUP_MAX_REVOKED; i++)
        run_command("crossbandctl -s %s key revoke %u lab0", managed->rig->gateway.socket.text, i);
    await_disk(managed);
    managed_restart(managed, SIGKILL);
    managed_await(managed, managed_metric(managed, REPLAYS));
    assert_string_equal(managed_fact(managed, id, "id"), "");
    assert_int_equal(managed_try(managed, SIDE_MCPTT), 0);
    rig_stop(managed->rig);
}

static void a_revoked_key_does_not_return_from_the_key_file(void **state)
{
    struct managed *managed = *state;
    struct rig *rig = managed->rig;
    managed->live.group->gmk_withheld = false;
    rig_start(rig);
    run_command("crossbandctl -s %s key revoke %u", rig->gateway.socket.text,
                managed->live.group->gmk.id);
    managed_restart(managed, SIGTERM);
    assert_contains(run_command("crossbandctl -s %s key list lab0", rig->gateway.socket.text),
                    "revoked");
    assert_int_equal(managed_try(managed, SIDE_MCPTT), 0);
    rig_stop(rig);
}

static void zeroize_wipes_stored_keys_and_fetches_none_unasked(void **state)
{
    struct managed *managed = *state;
    struct rig *rig = managed->rig;
    managed_start(managed, SIP_OVER_TCP, NULL);
    rig_ask(rig, "zeroize", "all");
    const unsigned answered = lab_gms_record(managed->gms).notifications;
    const struct mc_key key = lab_gms_make_key();
    lab_gms_rotate(managed->gms, NULL, (struct lab_rotation){.key = &key});
    managed_await(managed, lab_gms_record(managed->gms).notifications > answered);
    await_disk(managed);
    assert_string_equal(managed_fact(managed, 0, "subscription"), "zeroized");
    assert_int_equal(managed_metric(managed, "kms_keyed_seconds{kms=\"lab\"}"), 0);
    assert_string_equal(run_command("sqlite3 %s/state.db 'SELECT count(*) FROM gms_keys "
                                    "UNION SELECT count(*) FROM kms_key_sets'",
                                    rig->gateway.folder),
                        "0\n");
    assert_int_equal(managed_log_lines(managed, "got GMK"), 1);
    rig_ask(rig, "gms", "refresh");
    managed_await_fact(managed, key.id, "sending", "true");
    rig_stop(rig);
}

static json_int_t keyset(struct rig *rig)
{
    return json_integer_value(json_object_get(rig_ask(rig, "status"), "keyset"));
}

static void the_chosen_keyset_stands_until_the_file_names_another(void **state)
{
    struct managed *managed = *state;
    struct rig *rig = managed->rig;
    rig_start(rig);
    rig_ask(rig, "key", "add", "p25", "next", "algorithm=des", "id=2", "key=0123456789abcdef",
            "sln=1", "keyset=2");
    rig_ask(rig, "keyset", "2");
    managed_restart(managed, SIGTERM);
    assert_int_equal(keyset(rig), 2);
    assert_int_equal(managed_log_lines(managed, "no P25 key is in keyset 2"), 1);
    rig->setup.node_settings = "state = state.db\nkeyset = 3";
    managed_restart(managed, SIGTERM);
    assert_int_equal(keyset(rig), 3);
    rig_stop(rig);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        managed_test(a_restart_without_the_servers_carries_calls),
        managed_test(no_replay_or_restart_undoes_a_revocation),
        managed_test(a_revoked_key_does_not_return_from_the_key_file),
        managed_test(zeroize_wipes_stored_keys_and_fetches_none_unasked),
        managed_test(the_chosen_keyset_stands_until_the_file_names_another),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
