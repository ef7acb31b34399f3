#include "lib/datapath/call/pool.h"
#include "tests/support/testing.h"

enum { BLOCKS = 600 };

static size_t size_of(unsigned number)
{
    return number % 2 ? 27001 : 640;
}

static uint8_t *take_and_mark(unsigned number)
{
    const size_t size = size_of(number);
    uint8_t *block = pool_take(size);
    assert_non_null(block);
    assert_int_equal((uintptr_t)block % CACHE_LINE, 0);
    assert_true(!block[0] && !memcmp(block, block + 1, size - 1));
    assert_ptr_equal(pool_block_of(block + size - 1), block);
    return memset(block, (int)(number % 255 + 1), size);
}

static void blocks_come_zeroed_and_never_overlap(void **state)
{
    uint8_t *blocks[BLOCKS];
    for (unsigned i = 0; i < BLOCKS; i++)
        blocks[i] = take_and_mark(i);
    for (unsigned i = 0; i < BLOCKS; i += 3)
        pool_give_back(blocks[i]);
    for (unsigned i = 0; i < BLOCKS; i += 3)
        blocks[i] = take_and_mark(i);
    for (unsigned i = 0; i < BLOCKS; i++) {
        assert_int_equal(blocks[i][0], i % 255 + 1);
        assert_int_equal(blocks[i][size_of(i) - 1], i % 255 + 1);
        pool_give_back(blocks[i]);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {cmocka_unit_test(blocks_come_zeroed_and_never_overlap)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
