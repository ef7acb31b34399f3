/* Keys and groups changing under an offline gateway. */
#include <stdio.h>

#include "lib/control/gateway/calls.h"
#include "lib/control/gateway/diagnosis.h"
#include "lib/control/gateway/groups.h"
#include "tests/unit/control/files.h"

#define FIRE_ID "sip:fire@mc.example"
#define EMS_ID "sip:ems@mc.example"
#define FIRE GROUP("fire", "0000") "lmr_key = dispatch\n"
#define EMS GROUP("ems", "0002") "lmr_key = clear\n"
#define DISPATCH P25("dispatch", "1") "sln = 1\n"
#define FIRE_GMK GMK("k", FIRE_ID " " EMS_ID, "1", HEX_16)

static struct gateway *gateway;
static struct error error;

static int open_gateway(void **state)
{
    gateway = gateway_open(files_load(NODE_AND_PORT FIRE EMS, FIRE_GMK DISPATCH),
                           &(struct offline_ops){0}, &error);
    return gateway ? 0 : -1;
}

static int close_gateway(void **state)
{
    return gateway_close(gateway) ? 0 : -1;
}

static const struct gmk *gmk_of(const char *group, uint32_t id)
{
    const struct gmk *gmk = group_keys_find_gmk(calls_find(gateway, group)->keys, id);
    return gmk && !gmk->revoked ? gmk : NULL;
}

static const struct link_key *p25_key(const char *name)
{
    return group_keys_find_link(calls_find(gateway, "fire")->keys, KEY_P25, name);
}

static bool prepare_keys(const char *keys)
{
    struct config *config = files_load(NODE_AND_PORT, keys);
    const bool prepared = keyring_prepare(gateway->keyring, config, &error);
    config_free(config);
    return prepared;
}

static size_t load_keys(const char *keys)
{
    if (!prepare_keys(keys))
        fail_msg("%s", error.text);
    return keyring_commit(gateway->keyring);
}

static void assert_first_keys(void)
{
    assert_int_equal(gmk_of("fire", 1)->material.key[0], 0xa1);
    assert_string_equal(gmk_of("ems", 1)->name, "k");
    assert_int_equal(p25_key("sln:1")->p25.id, 1);
    assert_string_equal(p25_key("sln:1")->name, "dispatch");
    assert_null(gmk_of("fire", 2));
}

static void unchanged_keys_are_left_alone(void **state)
{
    const uint64_t serial = p25_key("dispatch")->serial;
    assert_int_equal(load_keys(DISPATCH FIRE_GMK), 0);
    assert_int_equal(p25_key("dispatch")->serial, serial);
    assert_int_equal(config_sections(gateway->config, &p25_section).count, 0);
}

static void a_new_gmk_waits_for_the_commit(void **state)
{
    assert_true(prepare_keys(GMK("k", FIRE_ID, "2", OTHER_HEX_16) DISPATCH));
    assert_first_keys();
    assert_int_equal(keyring_commit(gateway->keyring), 1);
    assert_true(!gmk_of("fire", 1) && !gmk_of("ems", 1) && gmk_of("fire", 2));
}

#define SRTP(name, send, receive)                                                                  \
    "[srtp " name "]\nsend_key = " send "\nreceive_key = " receive                                 \
    "\nsend_salt = 000102030405060708090a0b\nreceive_salt = 000102030405060708090a0b\n"
#define SPK(name, key) "[spk " name "]\nid = 7\nkey = " key "\nrand = " HEX_16 "\n"
#define EVERY_KIND FIRE_GMK DISPATCH SRTP("link", HEX_16, OTHER_HEX_16) SPK("floor", HEX_16)

/* What the fire group would send with, of each kind. 0 stands for no key. */
struct serials {
    uint64_t of[KEY_KIND_COUNT];
};

static struct serials serials_in_use(const char *srtp, const char *spk)
{
    const struct group_keys *keys = calls_find(gateway, "fire")->keys;
    const char *const names[] = {[KEY_P25] = "sln:1", [KEY_SRTP] = srtp, [KEY_SPK] = spk};
    nanos until;
    const struct gmk *gmk = group_keys_sending_gmk(keys, SECOND, &until);
    struct serials serials = {{gmk ? gmk->serial : 0}};
    for (enum key_kind kind = KEY_P25; kind < KEY_KIND_COUNT; kind++) {
        const struct link_key *key = group_keys_find_link(keys, kind, names[kind]);
        serials.of[kind] = key ? key->serial : 0;
    }
    return serials;
}

static void assert_serials(struct serials wanted, const char *srtp, const char *spk)
{
    const struct serials found = serials_in_use(srtp, spk);
    assert_memory_equal(&found, &wanted, sizeof(found));
}

#define ALL_CHANGED                                                                                \
    GMK("k", FIRE_ID, "1", OTHER_HEX_16)                                                           \
    P25("dispatch", "2") "sln = 1\n" SRTP("link", OTHER_HEX_16, HEX_16) SPK("floor", OTHER_HEX_16)

static void no_call_sees_a_change_that_is_not_committed(void **state)
{
    static const char *const changes[] = {
        "",
        ALL_CHANGED,
        EVERY_KIND GMK("next", "*", "2", OTHER_HEX_16) P25("new", "2") "sln = 1\nkeyset = 1\n",
        ALL_CHANGED P25("refused", "3") "sln = 1\n",
    };
    load_keys(EVERY_KIND);
    const struct serials before = serials_in_use("link", "floor");
    struct key_watch watch = group_keys_watch(calls_find(gateway, "fire")->keys);
    key_watch_changed(&watch);
    for (size_t i = 0; i < ARRAY_SIZE(changes); i++) {
        assert_int_equal(prepare_keys(changes[i]), i + 1 < ARRAY_SIZE(changes));
        assert_serials(before, "link", "floor");
        keyring_abandon(gateway->keyring);
        assert_serials(before, "link", "floor");
        assert_false(key_watch_changed(&watch));
    }
    load_keys(ALL_CHANGED);
    const struct serials after = serials_in_use("link", "floor");
    for (enum key_kind kind = 0; kind < KEY_KIND_COUNT; kind++)
        assert_true(after.of[kind] && after.of[kind] != before.of[kind]);
}

static void the_same_material_is_the_same_key_however_it_comes(void **state)
{
    load_keys(EVERY_KIND);
    const struct serials before = serials_in_use("link", "floor");
    struct config *config = files_load(NODE_AND_PORT, EVERY_KIND);
    for (enum key_kind kind = 0; kind < KEY_KIND_COUNT; kind++)
        assert_true(keyring_add(gateway->keyring,
                                config_sections(config, key_sections[kind]).items[0], &error));
    config_free(config);
    assert_serials(before, "link", "floor");

    load_keys(GMK("a", "*", "1", HEX_16) P25("b", "1") "sln = 1\n" SRTP("c", HEX_16, OTHER_HEX_16)
                  SPK("d", HEX_16));
    assert_serials(before, "c", "d");
    assert_serials(before, "link", "floor"); /* for calls that have yet to learn the new names */
    assert_false(key_table_remove_link_key(gateway->context.keys, "link"));
    assert_true(keyring_remove(gateway->keyring, "c"));
    assert_int_equal(serials_in_use("link", "floor").of[KEY_SRTP], 0);
}

static void renaming_a_gmk_does_not_make_it_the_newest(void **state)
{
    load_keys(FIRE_GMK GMK("next", FIRE_ID, "2", OTHER_HEX_16));
    load_keys(GMK("renamed", FIRE_ID, "1", HEX_16) GMK("next", FIRE_ID, "2", OTHER_HEX_16));
    assert_int_equal(serials_in_use("", "").of[KEY_GMK], gmk_of("fire", 2)->serial);
}

static void a_gmk_that_two_sections_give_stays_until_both_have_gone(void **state)
{
    load_keys(FIRE_GMK GMK("copy", FIRE_ID, "1", HEX_16) DISPATCH);
    load_keys(FIRE_GMK DISPATCH);
    assert_first_keys();
    load_keys(DISPATCH);
    assert_null(gmk_of("fire", 1));
}

static void keys_can_be_narrowed_renamed_and_corrected(void **state)
{
    load_keys(GMK("k", FIRE_ID, "1", HEX_16) DISPATCH);
    assert_true(gmk_of("fire", 1) && !gmk_of("ems", 1));
    load_keys(GMK("renamed", FIRE_ID, "1", HEX_16) P25("other", "2") "sln = 1\n");
    assert_string_equal(gmk_of("fire", 1)->name, "renamed");
    assert_true(!p25_key("dispatch") && p25_key("sln:1")->p25.id == 2);
    load_keys(GMK("renamed", FIRE_ID, "1", OTHER_HEX_16));
    assert_int_equal(gmk_of("fire", 1)->material.key[0], 0x0f);
    assert_null(p25_key("other"));
}

static void an_abandoned_change_leaves_the_keys_as_they_were(void **state)
{
    static const char *const changes[] = {
        GMK("k", FIRE_ID, "2", HEX_16) P25("dispatch", "2"),
        GMK("k", FIRE_ID, "1", OTHER_HEX_16) P25("other", "2") "sln = 1\n",
        GMK("renamed", FIRE_ID " " EMS_ID, "1", HEX_16),
    };
    for (size_t i = 0; i < ARRAY_SIZE(changes); i++) {
        assert_true(prepare_keys(changes[i]));
        keyring_abandon(gateway->keyring);
        assert_first_keys();
        assert_null(p25_key("other"));
    }
}

static void a_refused_key_undoes_those_before_it(void **state)
{
    assert_false(prepare_keys(GMK("a", FIRE_ID, "2", HEX_16) GMK("b", FIRE_ID, "2", OTHER_HEX_16)));
    assert_contains(error.text, "keys.ini:6: [gmk b]");
    assert_first_keys();
}

static void zeroized_keys_explain_the_silence_and_return_on_reload(void **state)
{
    const struct live_call *call = calls_find(gateway, "fire");
    assert_true(diagnosis_has_keys(call, SECOND));
    assert_int_equal(keyring_zeroize(gateway->keyring, KEY_KIND_BIT(KEY_P25)), 1);
    assert_false(diagnosis_of_keys(call, SECOND, &error));
    assert_string_equal(error.text, "its lmr_key, dispatch, is not loaded");
    assert_true(keyring_remove(gateway->keyring, "k"));
    assert_false(diagnosis_of_keys(call, SECOND, &error));
    assert_string_equal(error.text, "there is no active GMK for " FIRE_ID);
    assert_int_equal(load_keys(FIRE_GMK DISPATCH), 2);
    assert_first_keys();
}

static void revoke_gmk(const char *group_id, uint32_t id)
{
    assert_true(key_table_revoke_gmk(gateway->context.keys, group_id, id, &error));
    keyring_drop_revoked(gateway->keyring);
}

static void a_revoked_key_stays_out_and_the_rest_of_the_file_loads(void **state)
{
    revoke_gmk(NULL, 1);
    assert_false(keyring_remove(gateway->keyring, "k"));
    assert_int_equal(load_keys(FIRE_GMK GMK("next", FIRE_ID, "2", OTHER_HEX_16) DISPATCH), 1);
    assert_int_equal(keyring_refused(gateway->keyring), 1);
    assert_true(!gmk_of("fire", 1) && !gmk_of("ems", 1) && gmk_of("fire", 2));
    assert_false(keyring_remove(gateway->keyring, "k"));
}

static void a_key_that_one_group_has_revoked_still_serves_the_others(void **state)
{
    revoke_gmk(FIRE_ID, 1);
    keyring_zeroize(gateway->keyring, ALL_KEY_KINDS);
    assert_int_equal(load_keys(FIRE_GMK DISPATCH), 2);
    assert_true(!gmk_of("fire", 1) && gmk_of("ems", 1));
}

static bool is_second(void *context, const char *group_id, uint32_t id)
{
    return id == 2;
}

static void a_revocation_holds_after_the_table_has_forgotten_it(void **state)
{
    keyring_heed(gateway->keyring, is_second, NULL);
    assert_int_equal(load_keys(FIRE_GMK GMK("old", FIRE_ID, "2", HEX_16) DISPATCH), 0);
    struct config *config = files_load(NODE_AND_PORT, GMK("old", FIRE_ID, "2", HEX_16));
    assert_false(keyring_add(gateway->keyring, config_find(config, &gmk_section, "old"), &error));
    assert_contains(error.text, "GMK 0x00000002 has been revoked for " FIRE_ID);
    config_free(config);
    assert_first_keys();
}

static bool load_groups(const char *text, struct group_changes *changes)
{
    struct config *config = files_load(text, DISPATCH);
    const bool loaded = groups_load(gateway, config, changes, &error);
    config_free(config);
    return loaded;
}

static void only_changed_groups_get_a_new_call(void **state)
{
    const uint64_t fire = calls_find(gateway, "fire")->serial,
                   ems = calls_find(gateway, "ems")->serial;
    struct group_changes changes;
    assert_true(load_groups(NODE_AND_PORT EMS "dscp = 1\n" FIRE "dscp = 0x2e\n", &changes));
    assert_true(changes.kept == 1 && changes.changed == 1 && !changes.added && !changes.removed);
    assert_int_equal(calls_find(gateway, "fire")->serial, fire);
    assert_null(calls_find_serial(gateway, ems));
    assert_int_equal(call_configuration(calls_find(gateway, "ems")->call)->dscp, 1);

    assert_true(load_groups(NODE_AND_PORT FIRE GROUP("heir", "0002") "lmr_key = clear", &changes));
    assert_true(changes.kept == 1 && changes.added == 1 && changes.removed == 1);
    assert_true(!calls_find(gateway, "ems") && calls_find(gateway, "heir"));
}

static bool add_group(const char *name, int port, const char *key)
{
    json_t *settings = json_pack("{ss,so,ss,ss,ss,so,ss,ss,si}", "mcptt_id", "sip:x@mc.example",
                                 "mcptt_local", json_sprintf("198.18.0.1:%d", 20000 + port),
                                 "mcptt_remote", "198.18.0.2:1", "lmr", "p25-issi", "lmr_group",
                                 "1.2.3", "lmr_local", json_sprintf("198.18.0.1:%d", 30000 + port),
                                 "lmr_remote", "198.18.0.3:1", "lmr_key", key, "lmr_unit", 9001);
    struct section *section = section_from_json(&group_section, name, settings, &error);
    assert_non_null(section);
    const bool added = groups_add(gateway, section, &error);
    section_release(section);
    json_decref(settings);
    return added;
}

static void a_group_from_the_socket_outlasts_reloads_and_keeps_its_ports(void **state)
{
    assert_false(add_group("fire", 4, "clear"));
    assert_false(add_group("extra", 2, "clear"));
    assert_false(add_group("extra", 4, "missing"));
    assert_contains(error.text, "lmr_key: there is no key missing");
    assert_true(add_group("extra", 4, "dispatch"));

    struct group_changes changes;
    struct config *late = files_load(NODE_AND_PORT GROUP("late", "0004") "lmr_key = clear", "");
    assert_null(groups_prepare(gateway, late, &changes, &error));
    assert_contains(error.text, "group late: 198.18.0.1:20004 is already used by group extra");
    config_free(late);
    assert_true(calls_find(gateway, "fire") && calls_find(gateway, "ems") &&
                !calls_find(gateway, "late"));
    assert_true(load_groups(NODE_AND_PORT, &changes));
    assert_int_equal(gateway->group_count, 1);
    groups_remove(gateway, groups_find(gateway, "extra"));
    assert_true(TAILQ_EMPTY(&gateway->calls));
}

static void call_names_are_unique(void **state)
{
    struct call_config config = *call_configuration(calls_find(gateway, "fire")->call);
    config.mcptt.local.port = 1;
    config.lmr.local.port = 2;
    struct live_call *namesake = calls_prepare(gateway, &config, "test", NULL, &error);
    assert_non_null(namesake);
    assert_false(calls_change(gateway, NULL, 0, &namesake, 1, &error));
    calls_discard(gateway, namesake);
    assert_string_equal(error.text, "there is already a call named fire");
    assert_string_equal(calls_find(gateway, "fire")->origin, "file");
}

#define TEST(name) cmocka_unit_test_setup_teardown(name, open_gateway, close_gateway)

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(unchanged_keys_are_left_alone),
        TEST(a_new_gmk_waits_for_the_commit),
        TEST(no_call_sees_a_change_that_is_not_committed),
        TEST(the_same_material_is_the_same_key_however_it_comes),
        TEST(renaming_a_gmk_does_not_make_it_the_newest),
        TEST(a_gmk_that_two_sections_give_stays_until_both_have_gone),
        TEST(keys_can_be_narrowed_renamed_and_corrected),
        TEST(an_abandoned_change_leaves_the_keys_as_they_were),
        TEST(a_refused_key_undoes_those_before_it),
        TEST(zeroized_keys_explain_the_silence_and_return_on_reload),
        TEST(a_revoked_key_stays_out_and_the_rest_of_the_file_loads),
        TEST(a_key_that_one_group_has_revoked_still_serves_the_others),
        TEST(a_revocation_holds_after_the_table_has_forgotten_it),
        TEST(only_changed_groups_get_a_new_call),
        TEST(a_group_from_the_socket_outlasts_reloads_and_keeps_its_ports),
        TEST(call_names_are_unique),
    };
    return cmocka_run_group_tests(tests, files_set_up, files_tear_down);
}
