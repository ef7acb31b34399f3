/* Runs the tests of kernels.c for each instruction set that this CPU has. */
#include <stdio.h>

#include "codecs/codec.h"
#include "tests/unit/codecs/dsp/kernels.h"

int main(void)
{
    static const struct CMUnitTest *const builds[ISA_COUNT] = {
        kernel_tests_baseline, kernel_tests_avx2, kernel_tests_avx512};
    struct CMUnitTest tests[ISA_COUNT * KERNEL_TESTS];
    char names[ARRAY_SIZE(tests)][80];
    const size_t count = (codec_best_isa() + 1) * (size_t)KERNEL_TESTS;
    for (size_t n = 0; n < count; n++) {
        const enum codec_isa isa = n / KERNEL_TESTS;
        tests[n] = builds[isa][n % KERNEL_TESTS];
        snprintf(names[n], sizeof(names[n]), "%s_%s", tests[n].name, codec_isa_names[isa]);
        tests[n].name = names[n];
    }
    return _cmocka_run_group_tests("tests", tests, count, NULL, NULL);
}
