/* scripts/check-layout, on small trees that each break one rule. */
#include "base/util.h"
#include "tests/support/command.h"
#include "tests/support/testing.h"

#define PUT(path, text) "mkdir -p $(dirname " path ") && printf '" text "' >" path " && "
#define INCLUDES(path, other) PUT(path, "#include \"" other "\"\\n")
#define DEFINES(path, head) PUT(path, head "\\n{\\n}\\n")

/* What it printed, with its exit status last. */
static const char *check(const char *tree)
{
    return run_command("d=$(mktemp -d) && cd \"$d\" && %s " SOURCE_FOLDER
                       "/scripts/check-layout 2>&1; echo status $?; rm -r \"$d\"",
                       tree);
}

static void a_tidy_tree_passes(void **state)
{
    static const char *const trees[] = {
        INCLUDES("lib/control/a/x.c", "lib/datapath/b/y.h"),
        INCLUDES("keys/a/x.c", "keys/b/y.h") INCLUDES("keys/b/y.h", "keys/c/z.h"),
        PUT("base/a.c", "struct one {};") PUT("base/b.c", "struct one x; /* struct one { */"),
        DEFINES("keys/table/link.c", "bool key_find(void)"),
        DEFINES("base/text.c", "static int helper(void)"),
    };
    for (unsigned i = 0; i < ARRAY_SIZE(trees); i++)
        assert_string_equal(check(trees[i]), "status 0\n");
}

static void each_broken_rule_is_named(void **state)
{
    static const struct {
        const char *tree, *complaint;
    } cases[] = {
        {INCLUDES("lib/datapath/a/x.c", "lib/control/b/y.h"),
         "lib/datapath may not use lib/control"},
        {PUT("lib/control/b/y.h", "") INCLUDES("lib/datapath/a/x.c", "../../control/b/y.h"),
         "lib/datapath may not use lib/control"},
        {PUT("lib/other/x.c", ""), "lib/other/x.c: is in no layer"},
        /* No two leaf folders include each other here. */
        {INCLUDES("keys/a/p/x.c", "keys/b/p/x.h") INCLUDES("keys/b/q/x.c", "keys/a/q/x.h"),
         "keys/b/q/x.c includes keys/a/q/x.h"},
        {INCLUDES("keys/m/a/x.c", "keys/m/b/x.h") INCLUDES("keys/m/b/x.c", "keys/m/c/x.h")
             INCLUDES("keys/m/c/x.c", "keys/m/a/x.h"),
         "a loop among folders"},
        {INCLUDES("keys/x.c", "keys/a/y.h") INCLUDES("keys/a/y.c", "keys/x.h"),
         "a loop among folders"},
        {PUT("base/a.c", "struct one {};") PUT("keys/b.h", "enum one { A };"),
         "keys/b.h: the tag one is also defined in base/a.c"},
        {DEFINES("base/text.c", "const char *\\ntrim(char *text,\\n     int end)"),
         "trim does not begin with"},
        {DEFINES("base/text.h", "static inline int texture(void)"), "texture does not begin with"},
        {"", "there is no source here"},
    };
    for (unsigned i = 0; i < ARRAY_SIZE(cases); i++) {
        const char *printed = check(cases[i].tree);
        assert_contains(printed, cases[i].complaint);
        assert_contains(printed, "status 1\n");
    }
}

static void the_walk_of_one_packet_names_real_functions(void **state)
{
    const char *found = run_command(
        "cd " SOURCE_FOLDER " && for name in $(sed -n '/^## One packet/,/^## Calls/p' "
        "docs/architecture.md | cut -s -d'|' -f3 | grep -o '`[a-z0-9_]*`' | tr -d '`'); do "
        "grep -rqE \"^[a-z].*[ *]$name\\(\" lib/datapath && printf . || printf $name; done");
    assert_in_range(strlen(found), 10, 100);
    assert_string_equal(found + strspn(found, "."), "");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_tidy_tree_passes),
        cmocka_unit_test(each_broken_rule_is_named),
        cmocka_unit_test(the_walk_of_one_packet_names_real_functions),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
