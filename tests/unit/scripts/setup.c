/* Which codec kernels scripts/setup configures, for the demo and after it. */
#include <stdio.h>

#include "codecs/codec.h"
#include "tests/support/command.h"
#include "tests/support/testing.h"

#define SET_UP(kernels)                                                                            \
    "CROSSBAND_BUILD=$d CROSSBAND_KERNELS=" kernels " " SOURCE_FOLDER                              \
    "/scripts/setup build >&2 && ninja -C $d build.ninja >&2 && ninja -C $d -t targets all | "     \
    "sed -n 's/^codecs.libkernels_\\(.*\\)\\.a:.*/\\1/p' | sort | xargs; "

static void the_demo_builds_one_set_and_takes_none_away(void **state)
{
    char expected[100];
    snprintf(expected, sizeof(expected), "%s\navx2 avx512 baseline\navx2 avx512 baseline\n",
             codec_isa_names[codec_best_isa()]);
    assert_string_equal(
        run_command("d=$(mktemp -d); " SET_UP("native") SET_UP("") SET_UP("native") "rm -r $d"),
        expected);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_demo_builds_one_set_and_takes_none_away),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
