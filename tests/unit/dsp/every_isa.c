/* Runs the tests of kernels.c for each instruction set, and skips those that this CPU lacks. */
#include <stdio.h>

#include "codecs/codec.h"
#include "tests/unit/dsp/kernels.h"

static void not_on_this_cpu(void **unused)
{
    skip();
}

int main(void)
{
    static const struct CMUnitTest *const builds[ISA_COUNT] = {
        kernel_tests_baseline, kernel_tests_avx2, kernel_tests_avx512};
    struct CMUnitTest tests[ISA_COUNT * KERNEL_TESTS];
    char names[ARRAY_SIZE(tests)][80];
    for (size_t n = 0; n < ARRAY_SIZE(tests); n++) {
        const enum codec_isa isa = n / KERNEL_TESTS;
        tests[n] = builds[isa][n % KERNEL_TESTS];
        snprintf(names[n], sizeof(names[n]), "%s_%s", tests[n].name, codec_isa_names[isa]);
        tests[n].name = names[n];
        if (isa > codec_best_isa())
            tests[n].test_func = not_on_this_cpu;
    }
    return cmocka_run_group_tests(tests, NULL, NULL);
}
