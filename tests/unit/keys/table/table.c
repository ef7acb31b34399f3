#include "keys/table/table.h"

#include <malloc.h>
#include <stdio.h>

#include "tests/support/link_key.h"
#include "tests/support/testing.h"

#define FIRE "sip:fire@mc.example"
#define POLICE "sip:police@mc.example"

enum { SECRET = 0xa7 }; /* every octet of every key here, unless a test needs two keys */

static struct key_table *table;
static struct group_keys *fire, *police;
static struct error error;
static unsigned secrets_freed;

void __real_free(void *memory);
void __wrap_free(void *memory);

void __wrap_free(void *memory)
{
    uint8_t secret[MC_KEY_SIZE];
    memset(secret, SECRET, sizeof(secret));
    if (memory && memmem(memory, malloc_usable_size(memory), secret, sizeof(secret)))
        secrets_freed++;
    __real_free(memory);
}

static int set_up(void **state)
{
    table = key_table_create(&error);
    fire = key_table_hold_group(table, FIRE);
    police = key_table_hold_group(table, POLICE);
    secrets_freed = 0;
    return 0;
}

/* So every test also shows that keys are wiped before they are freed. */
static int tear_down(void **state)
{
    key_table_destroy(table);
    return secrets_freed != 0;
}

static struct gmk make_gmk(uint32_t id)
{
    struct gmk gmk = {.material = {.id = id, .rand_size = 16}, .name = "gmk"};
    memset(gmk.material.key, SECRET, MC_KEY_SIZE);
    return gmk;
}

static bool add(const char *group, uint32_t id, int64_t activation, int64_t expiry)
{
    struct gmk gmk = make_gmk(id);
    gmk.activation = activation;
    gmk.expiry = expiry;
    return key_table_add_gmk(table, &gmk, &group, 1, &error);
}

static bool add_p25(const char *name, uint16_t id, uint16_t sln, uint8_t keyset)
{
    struct link_key key = {
        .kind = KEY_P25, .p25 = {.algorithm = P25_AES_256, .id = id, .sln = sln, .keyset = keyset}};
    snprintf(key.name, sizeof(key.name), "%s", name);
    memset(key.p25.key, SECRET, sizeof(key.p25.key));
    return publish_link_key(table, &key, &error);
}

static uint32_t sending_id(const struct group_keys *keys, int64_t seconds, nanos *until)
{
    nanos unused;
    const struct gmk *gmk = group_keys_sending_gmk(keys, seconds * SECOND, until ? until : &unused);
    return gmk ? gmk->material.id : 0;
}

static void a_key_serves_only_its_groups(void **state)
{
    assert_true(add(FIRE, 1, 0, 0) && add(EVERY_GROUP, 2, 0, 0));
    assert_non_null(group_keys_find_gmk(fire, 1));
    assert_null(group_keys_find_gmk(police, 1));
    assert_non_null(group_keys_find_gmk(police, 2));
    assert_int_equal(sending_id(fire, 10, NULL), 1);
    assert_int_equal(sending_id(police, 10, NULL), 2);
    assert_ptr_equal(key_table_hold_group(table, FIRE), fire);
}

static void the_newest_active_key_sends(void **state)
{
    assert_true(add(FIRE, 2, 200, 300) && add(FIRE, 1, 100, 400) && add(FIRE, 3, INT64_MAX, 0));
    const struct {
        int64_t time;
        uint32_t id;
        nanos until;
    } cases[] = {{99, 0, 100 * SECOND},
                 {100, 1, 200 * SECOND},
                 {200, 2, 300 * SECOND},
                 {300, 1, 400 * SECOND},
                 {400, 0, NEVER}};
    for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
        nanos until;
        assert_int_equal(sending_id(fire, cases[i].time, &until), cases[i].id);
        assert_int_equal(until, cases[i].until);
    }
    assert_true(add(POLICE, 5, 0, 0) && add(POLICE, 4, 0, 0) && add(POLICE, 5, 0, 0));
    assert_int_equal(sending_id(police, 1, NULL), 4);
}

static void a_refused_key_reaches_no_group(void **state)
{
    assert_true(add(POLICE, 1, 0, 0));
    const uint64_t serial = group_keys_find_gmk(police, 1)->serial;
    struct gmk other = make_gmk(1);
    other.material.rand[0] = 1;
    assert_false(key_table_add_gmk(table, &other, (const char *[]){FIRE, POLICE}, 2, &error));
    assert_contains(error.text, POLICE " already has another GMK with ID 0x00000001");
    assert_null(group_keys_find_gmk(fire, 1));

    assert_true(add(POLICE, 1, 0, 50));
    assert_int_equal(group_keys_find_gmk(police, 1)->serial, serial);
    assert_int_equal(group_keys_find_gmk(police, 1)->expiry, 50);
}

static void nothing_undoes_a_revocation(void **state)
{
    assert_true(add(FIRE, 1, 0, 0) && add(POLICE, 1, 0, 0));
    assert_true(key_table_revoke_gmk(table, FIRE, 1, &error));
    assert_true(key_table_revoke_gmk(table, FIRE, 9, &error));
    assert_int_equal(group_keys_find_gmk(fire, 1)->material.key[0], 0);
    assert_int_equal(sending_id(fire, 1, NULL), 0);
    assert_int_equal(sending_id(police, 1, NULL), 1);

    assert_int_equal(key_table_remove_gmk(table, FIRE, 1), 0);
    assert_int_equal(key_table_zeroize(table, ALL_KEY_KINDS), 1);
    assert_false(add(FIRE, 1, 0, 0));
    assert_contains(error.text, "revoked");
    assert_false(add(FIRE, 9, 0, 0));

    assert_true(add(EVERY_GROUP, 1, 0, 0));
    assert_true(group_keys_find_gmk(fire, 1)->revoked);
    assert_int_equal(sending_id(fire, 1, NULL), 0);
}

static void a_revocation_can_reach_every_group(void **state)
{
    assert_true(add(FIRE, 1, 0, 0) && add(POLICE, 1, 0, 0) && add(FIRE, 2, 0, 0));
    assert_true(key_table_revoke_gmk(table, NULL, 1, &error));
    assert_true(group_keys_find_gmk(fire, 1)->revoked && group_keys_find_gmk(police, 1)->revoked);
    assert_true(key_table_revoke_gmk(table, EVERY_GROUP, 2, &error));
    assert_true(group_keys_find_gmk(fire, 2)->revoked);
    assert_false(add(POLICE, 2, 0, 0));
}

static void limits_are_kept(void **state)
{
    for (uint32_t id = 1; id <= GROUP_MAX_GMKS; id++)
        assert_true(add(FIRE, id, 0, 0));
    assert_false(add(FIRE, 1000, 0, 0));
    assert_contains(error.text, "already has 32 GMKs");
    for (uint32_t id = 101; id <= 101 + GROUP_MAX_REVOKED; id++)
        assert_true(key_table_revoke_gmk(table, FIRE, id, &error));
    assert_null(group_keys_find_gmk(fire, 101));
    assert_true(group_keys_find_gmk(fire, 102)->revoked);
    assert_false(group_keys_find_gmk(fire, 1)->revoked);

    char long_id[GROUP_ID_MAX + 1] = {0};
    assert_false(add(memset(long_id, 'g', GROUP_ID_MAX), 1, 0, 0));
    assert_contains(error.text, "at most 255");
}

static void a_common_key_stays_revoked_past_the_limit(void **state)
{
    assert_true(add(EVERY_GROUP, 1, 0, 0));
    for (uint32_t id = 1; id <= 2 * GROUP_MAX_REVOKED; id++)
        assert_true(key_table_revoke_gmk(table, FIRE, id, &error));
    assert_true(group_keys_find_gmk(fire, 1)->revoked);
    assert_null(group_keys_find_gmk(fire, 2));
    assert_false(group_keys_find_gmk(police, 1)->revoked);
}

static void p25_keys_are_found_three_ways(void **state)
{
    assert_true(add_p25("old", 0x11, 7, 1) && add_p25("new", 0x22, 7, 2));
    assert_true(add_p25("foreign", 0x22, 0, 0) && add_p25("any", 0x33, 8, 0));
    assert_string_equal(group_keys_find_link(fire, KEY_P25, "sln:7")->name, "old");
    assert_string_equal(group_keys_find_link(fire, KEY_P25, "SLN:8")->name, "any");
    assert_string_equal(group_keys_find_p25(fire, "sln:7", P25_AES_256, 0x22)->name, "new");
    assert_string_equal(group_keys_find_p25(fire, "foreign", P25_AES_256, 0x22)->name, "foreign");
    assert_null(group_keys_find_p25(fire, "old", P25_DES, 0x11));
    assert_null(group_keys_find_link(fire, KEY_SPK, "old"));
    key_table_set_active_keyset(table, 2);
    assert_string_equal(group_keys_find_link(fire, KEY_P25, "sln:7")->name, "new");

    assert_false(add_p25("rival", 0x44, 7, 2));
    assert_contains(error.text, "key new already has SLN 7 in keyset 2");
    assert_true(add_p25("new", 0x44, 9, 2));
    assert_null(group_keys_find_link(fire, KEY_P25, "sln:7"));
    assert_true(key_table_remove_link_key(table, "foreign"));
    assert_null(group_keys_find_p25(fire, "", P25_AES_256, 0x22));
}

static void the_aes_schedule_is_that_of_fips_197(void **state)
{
    struct link_key key = {.name = "k", .kind = KEY_P25, .p25.algorithm = P25_AES_256};
    uint8_t last_round[16];
    for (size_t i = 0; i < sizeof(key.p25.key); i++)
        key.p25.key[i] = i;
    hex_octets("24fc79ccbf0979e9371ac23c6d68de36", last_round, sizeof(last_round)); /* C.3 */
    assert_true(publish_link_key(table, &key, &error));
    assert_memory_equal(group_keys_find_link(fire, KEY_P25, "k")->p25.schedule.aes[14], last_round,
                        sizeof(last_round));
}

static void an_srtp_key_must_differ_each_way(void **state)
{
    struct link_key key = {.name = "tetra", .kind = KEY_SRTP};
    assert_false(publish_link_key(table, &key, &error));
    assert_contains(error.text, "different key each way");
    key.srtp.send.key[0] = 1;
    assert_true(publish_link_key(table, &key, &error));
    assert_true(add_p25("radio", 1, 0, 0));
    assert_int_equal(key_table_zeroize(table, KEY_KIND_BIT(KEY_P25)), 1);
    assert_non_null(group_keys_find_link(fire, KEY_SRTP, "tetra"));
}

static void a_dropped_key_outlives_its_readers(void **state)
{
    struct key_watch watch = group_keys_watch(fire);
    assert_true(add(FIRE, 1, 0, 0));
    key_reader_online(table, 3);
    assert_true(key_watch_changed(&watch));
    assert_false(key_watch_changed(&watch));
    const struct gmk *gmk = group_keys_find_gmk(fire, 1);

    assert_int_equal(key_table_remove_gmk(table, NULL, 1), 1);
    assert_true(key_watch_changed(&watch));
    assert_true(key_table_collect(table));
    assert_int_equal(gmk->material.key[0], SECRET);
    key_reader_quiescent(table, 3);
    assert_false(key_table_collect(table));
    key_reader_offline(table, 3);
}

static void count_key(void *context, const struct key_summary *key)
{
    ((unsigned *)context)[key->kind]++;
}

static void ten_thousand_groups_are_listed(void **state)
{
    for (unsigned i = 0; i < 10000; i++) {
        char name[32];
        snprintf(name, sizeof(name), "sip:%u@mc.example", i);
        assert_true(add(name, 1 + i % 2, 0, 0) && add_p25(name, i, i, 1));
    }
    assert_true(add(EVERY_GROUP, 3, 0, 0));
    unsigned all[KEY_KIND_COUNT] = {0}, one[KEY_KIND_COUNT] = {0};
    key_table_list(table, NULL, count_key, all);
    key_table_list(table, "sip:77@mc.example", count_key, one);
    assert_true(all[KEY_GMK] == 10001 && all[KEY_P25] == 10000);
    assert_true(one[KEY_GMK] == 2 && one[KEY_P25] == 0);
    assert_int_equal(key_table_remove_gmk(table, NULL, 2), 5000);
}

int main(void)
{
#define TEST(name) cmocka_unit_test_setup_teardown(name, set_up, tear_down)
    const struct CMUnitTest tests[] = {
        TEST(a_key_serves_only_its_groups),       TEST(the_newest_active_key_sends),
        TEST(a_refused_key_reaches_no_group),     TEST(nothing_undoes_a_revocation),
        TEST(a_revocation_can_reach_every_group), TEST(limits_are_kept),
        TEST(a_revocation_can_reach_every_group), TEST(a_common_key_stays_revoked_past_the_limit),
        TEST(p25_keys_are_found_three_ways),      TEST(the_aes_schedule_is_that_of_fips_197),
        TEST(an_srtp_key_must_differ_each_way),   TEST(a_dropped_key_outlives_its_readers),
        TEST(ten_thousand_groups_are_listed),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
