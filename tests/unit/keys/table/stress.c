/* Readers against a writer. A key that was freed too soon has been wiped, which a reader sees. */
#include <pthread.h>
#include <sched.h>

#include "keys/table/draft.h"
#include "tests/support/link_key.h"
#include "tests/support/testing.h"

enum { READERS = 3, LEAST_CHANGES = 5000, LEAST_SEEN = 40, CHANGES_BETWEEN_YIELDS = 200 };

enum { STAYING_ID = 0 };

static const char *const group_id = "sip:fire@mc.example";
static struct key_table *table;
static struct group_keys *group;
static bool finished;

struct reader {
    pthread_t thread;
    unsigned number, changes_seen, faults;
};

static uint8_t fill_for(uint32_t id)
{
    return (uint8_t)(id | 0x80);
}

static bool is_filled(const uint8_t *key, size_t size, uint32_t id)
{
    for (size_t i = 0; i < size; i++)
        if (key[i] != fill_for(id))
            return false;
    return true;
}

/* Like a leg, it keeps its pointers for as long as the watch allows. */
static void *read_keys(void *argument)
{
    struct reader *reader = argument;
    struct key_watch watch = group_keys_watch(group);
    const struct gmk *gmk = NULL;
    const struct link_key *link = NULL;
    key_reader_online(table, reader->number);
    for (unsigned round = 0; !__atomic_load_n(&finished, __ATOMIC_RELAXED); round++) {
        if (key_watch_changed(&watch)) {
            nanos until;
            gmk = group_keys_sending_gmk(group, SECOND, &until);
            link = group_keys_find_link(group, KEY_P25, round % 2 ? "dispatch" : "sln:1");
            reader->faults += !group_keys_find_gmk(group, STAYING_ID) ||
                              !group_keys_find_link(group, KEY_P25, "sln:2") ||
                              !group_keys_find_p25(group, "dispatch", P25_DES, STAYING_ID);
            __atomic_fetch_add(&reader->changes_seen, 1, __ATOMIC_RELAXED);
        }
        if (round % 8 == 0)
            sched_yield(); /* with the pointers in hand, even on one core */
        reader->faults += !gmk || !is_filled(gmk->material.key, MC_KEY_SIZE, gmk->material.id);
        reader->faults += !link || !is_filled(link->p25.key, sizeof(link->p25.key), link->p25.id);
        if (round % 5 == 0) {
            key_reader_offline(table, reader->number);
            key_reader_online(table, reader->number);
        } else {
            key_reader_quiescent(table, reader->number);
        }
    }
    key_reader_offline(table, reader->number);
    return NULL;
}

/* Renames a link key, and moves a GMK between the group and every group. */
static void move_staying_keys(uint32_t turn)
{
    struct error error;
    const char *const names[] = {"even", "odd"}, *const groups[] = {group_id, EVERY_GROUP};
    const struct gmk gmk = {.material.id = STAYING_ID, .activation = 2};
    struct link_key link = {.kind = KEY_P25,
                            .p25 = {.algorithm = P25_DES, .id = STAYING_ID, .sln = 2}};
    memcpy(link.name, names[turn % 2], strlen(names[turn % 2]));
    key_draft_remove_gmk(table, groups[(turn + 1) % 2], STAYING_ID);
    key_draft_remove_link_key(table, names[(turn + 1) % 2]);
    assert_true(key_draft_add_gmk(table, &gmk, groups[turn % 2], &error));
    assert_true(key_draft_add_link_key(table, &link, &error));
    key_draft_publish(table);
}

/* There is a GMK and a link key at every moment. */
static void rotate(uint32_t id)
{
    struct error error;
    struct gmk gmk = {.material.id = id};
    struct link_key link = {.name = "dispatch",
                            .kind = KEY_P25,
                            .p25 = {.algorithm = P25_AES_256, .id = (uint16_t)id, .sln = 1}};
    memset(gmk.material.key, fill_for(id), MC_KEY_SIZE);
    memset(link.p25.key, fill_for(id), sizeof(link.p25.key));
    assert_true(key_table_add_gmk(table, &gmk, &group_id, 1, &error));
    assert_true(publish_link_key(table, &link, &error));
    move_staying_keys(id);
    if (id % 1000 == 0)
        assert_true(key_table_revoke_gmk(table, group_id, id - 1, &error));
    else if (id - 1 != STAYING_ID)
        key_table_remove_gmk(table, group_id, id - 1);
}

static bool all_have_seen_enough(const struct reader *readers)
{
    for (unsigned i = 0; i < READERS; i++)
        if (__atomic_load_n(&readers[i].changes_seen, __ATOMIC_RELAXED) < LEAST_SEEN)
            return false;
    return true;
}

static void readers_always_find_whole_keys(void **state)
{
    struct error error;
    table = key_table_create(&error);
    group = key_table_hold_group(table, group_id);
    rotate(1);
    struct reader readers[READERS] = {0};
    for (unsigned i = 0; i < READERS; i++) {
        readers[i].number = i * 50;
        assert_int_equal(pthread_create(&readers[i].thread, NULL, read_keys, &readers[i]), 0);
    }
    for (uint32_t id = 2; id < LEAST_CHANGES || !all_have_seen_enough(readers); id++) {
        rotate(id);
        if (id % CHANGES_BETWEEN_YIELDS == 0)
            sched_yield();
    }
    __atomic_store_n(&finished, true, __ATOMIC_RELAXED);
    for (unsigned i = 0; i < READERS; i++)
        pthread_join(readers[i].thread, NULL);
    for (unsigned i = 0; i < READERS; i++)
        assert_int_equal(readers[i].faults, 0);
    assert_false(key_table_collect(table));
    key_table_destroy(table);
}

static void a_paused_reader_delays_only_the_wiping(void **state)
{
    struct error error;
    table = key_table_create(&error);
    group = key_table_hold_group(table, group_id);
    rotate(1);
    key_reader_online(table, 0);
    const struct gmk *in_hand = group_keys_find_gmk(group, 1);
    assert_true(key_table_revoke_gmk(table, group_id, 1, &error));
    assert_true(group_keys_find_gmk(group, 1)->revoked);
    for (uint32_t id = 2; id < 100; id++)
        rotate(id);
    assert_true(key_table_collect(table));
    assert_true(is_filled(in_hand->material.key, MC_KEY_SIZE, 1));
    key_reader_quiescent(table, 0);
    assert_false(key_table_collect(table));
    key_reader_offline(table, 0);
    key_table_destroy(table);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(readers_always_find_whole_keys),
        cmocka_unit_test(a_paused_reader_delays_only_the_wiping),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
