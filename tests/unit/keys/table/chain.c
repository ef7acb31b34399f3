#include "keys/table/chain.h"

#include <string.h>

#include "tests/support/testing.h"

enum { STEPS = 2000 };

struct chained_number {
    unsigned number;
    struct chain_link link;
};

static struct chained_number *number_at(struct chain_link *const *place)
{
    return CHAIN_ENTRY(*place, struct chained_number, link);
}

static void assert_leads_to(struct chain_link *const *place, const unsigned *numbers, size_t count)
{
    for (size_t i = 0; i < count; place = &number_at(place)->link.next, i++) {
        assert_non_null(number_at(place));
        assert_int_equal(number_at(place)->number, numbers[i]);
    }
    assert_null(number_at(place));
}

static void a_chain_keeps_the_order_of_an_array_that_is_changed_alike(void **state)
{
    static struct chained_number entries[STEPS];
    unsigned model[STEPS];
    uint64_t seed = 1;
    size_t count = 0;
    struct chain_link *bucket = NULL;
    for (unsigned step = 0; step < STEPS; step++) {
        entries[step].number = step;
        const size_t choice = seeded_random(&seed) % (count + 4);
        if (choice < count) {
            const struct chain_link *link = &entries[model[choice]].link;
            chain_remove(&bucket, link);
            memmove(model + choice, model + choice + 1, (--count - choice) * sizeof(*model));
            assert_leads_to(&link->next, model + choice, count - choice);
        } else if (choice % 2) {
            chain_append(&bucket, &entries[step].link);
            model[count++] = step;
        } else {
            chain_prepend(&bucket, &entries[step].link);
            memmove(model + 1, model, count++ * sizeof(*model));
            model[0] = step;
        }
        assert_leads_to(&bucket, model, count);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_chain_keeps_the_order_of_an_array_that_is_changed_alike),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
