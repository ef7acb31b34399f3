#include "lib/datapath/net/neighbours.h"

#include "base/bytes.h"
#include "tests/unit/datapath/net/support.h"

static struct neighbours table;
static unsigned asked[1 + NEIGHBOURS_MAX], total_asked;
static nanos now;

static int empty_table(void **state)
{
    memset(&table, 0, sizeof(table));
    memset(asked, 0, sizeof(asked));
    total_asked = 0;
    now = SECOND;
    return 0;
}

static void count(void *context, const struct neighbour *neighbour)
{
    asked[neighbour - table.entries]++;
    total_asked++;
}

static void run_for(nanos duration)
{
    const nanos end = now + duration;
    while (table.due <= end) {
        now = MAX(now, table.due);
        neighbours_run(&table, now, count, NULL);
    }
    now = end;
}

static struct ip_address host(uint32_t number)
{
    uint8_t octets[4];
    bytes_put_be32(octets, 0xc6120000 + number);
    return ip_from_v4(octets);
}

static neighbour_id acquire(uint32_t number)
{
    const struct ip_address ip = host(number);
    return neighbours_acquire(&table, 0, &ip);
}

static enum neighbour_news learn(unsigned port, uint32_t number, uint8_t mac_number)
{
    const struct ip_address ip = host(number);
    const struct mac mac = mac_of(mac_number);
    return neighbours_learn(&table, port, &ip, &mac, now);
}

static void only_wanted_neighbours_are_learnt(void **state)
{
    assert_int_equal(learn(0, 1, 1), NEIGHBOUR_IGNORED);
    const neighbour_id id = acquire(1);
    assert_int_equal(acquire(1), id);
    assert_int_equal(learn(1, 1, 1), NEIGHBOUR_IGNORED);
    assert_int_equal(learn(0, 1, 1), NEIGHBOUR_FOUND);
    neighbours_release(&table, id);
    assert_int_equal(learn(0, 1, 1), NEIGHBOUR_CONFIRMED);
    assert_int_equal(learn(0, 1, 2), NEIGHBOUR_MOVED);
    neighbours_release(&table, id);
    assert_int_equal(learn(0, 1, 2), NEIGHBOUR_IGNORED);
    run_for(60 * SECOND);
    assert_int_equal(total_asked, 0);
}

static void a_silent_neighbour_is_asked_once_a_second_unless_hurried(void **state)
{
    const neighbour_id id = acquire(1);
    run_for(0);
    assert_int_equal(asked[id], 1);
    run_for(2 * SECOND);
    assert_true(neighbour_is_silent(&table.entries[id]));
    asked[id] = 0;
    run_for(10 * SECOND);
    assert_int_equal(asked[id], 10);
    for (int packet = 0; packet < 50; packet++) {
        neighbours_hurry(&table, id);
        run_for(20 * MILLISECOND);
    }
    assert_in_range(asked[id] - 10, 5, 6);
}

static void a_known_neighbour_is_refreshed_and_keeps_its_mac(void **state)
{
    const neighbour_id id = acquire(1);
    learn(0, 1, 7);
    run_for(29 * SECOND);
    assert_int_equal(asked[id], 0);
    run_for(5 * SECOND);
    assert_true(neighbour_is_silent(&table.entries[id]));
    assert_int_equal(table.entries[id].mac.octets[5], 7);
    learn(0, 1, 7);
    asked[id] = 0;
    neighbours_doubt(&table);
    run_for(0);
    assert_int_equal(asked[id], 1);
}

static void a_full_table_refuses_and_is_asked_fairly_at_a_bounded_rate(void **state)
{
    for (uint32_t i = 1; i <= NEIGHBOURS_MAX; i++)
        assert_int_equal(acquire(i), i);
    assert_int_equal(acquire(0), NO_NEIGHBOUR);
    run_for(3 * SECOND);
    assert_in_range(total_asked, NEIGHBOURS_MAX, 3 * 13000);
    for (uint32_t i = 1; i <= NEIGHBOURS_MAX; i++)
        assert_int_not_equal(asked[i], 0);

    for (uint32_t i = 1; i <= NEIGHBOURS_MAX; i += 2)
        neighbours_release(&table, (neighbour_id)i);
    for (uint32_t i = 1; i <= NEIGHBOURS_MAX; i++)
        assert_int_equal(learn(0, i, 1), i % 2 ? NEIGHBOUR_IGNORED : NEIGHBOUR_FOUND);
    const neighbour_id reused = acquire(0);
    assert_int_equal(reused % 2, 1);
    assert_false(mac_is_set(&table.entries[reused].mac));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test_setup(only_wanted_neighbours_are_learnt, empty_table),
        cmocka_unit_test_setup(a_silent_neighbour_is_asked_once_a_second_unless_hurried,
                               empty_table),
        cmocka_unit_test_setup(a_known_neighbour_is_refreshed_and_keeps_its_mac, empty_table),
        cmocka_unit_test_setup(a_full_table_refuses_and_is_asked_fairly_at_a_bounded_rate,
                               empty_table),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
