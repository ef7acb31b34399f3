/* What is installed beside the programs, judged by the tools that will read it. */
#include <stdlib.h>

#include "tests/calls/support/rig.h"
#include "tests/support/command.h"

#define SOURCE "\"$CROSSBAND_SOURCE\"/"

static void the_package_builds_with_the_listed_packages(void **state)
{
    /* Debian takes the compiler and the C library for granted. */
    char *listed = strdup(run_command("awk '/^\\[/ { section = $1 } section == \"[build]\" && "
                                      "/^[a-z]/ { print $1 }' " SOURCE "scripts/packages | "
                                      "grep -vx -e gcc -e libc6-dev | sort"));
    const char *declared =
        run_command("sed -n '/^Build-Depends:/,/^$/s/^ \\([^ ,]*\\).*/\\1/p' " SOURCE
                    "debian/control | grep -v -e ^debhelper -e ^dh- | sort");
    assert_contains(listed, "libdpdk-dev\n");
    assert_string_equal(declared, listed);
    free(listed);
}

static void the_package_has_the_programs_version(void **state)
{
    assert_contains(run_command("head -n 1 " SOURCE "debian/changelog"), "(" CROSSBAND_VERSION ")");
}

static void the_examples_load_with_their_settings_off_and_on(void **state)
{
    const char *folder = ((struct rig *)*state)->gateway.folder;
    run_command("cd %s && install -m 600 " SOURCE
                "dist/*.ini . && crossband check -c crossband.ini",
                folder);
    run_command("cd %s && sed -i 's/^;\\([^ ]\\)/\\1/; s/HEX/%032d/g' *.ini && "
                "grep -q '^.group' crossband.ini && crossband check -c crossband.ini",
                folder, 1);
}

static const char *completions(const struct rig *rig, const char *words)
{
    return run_command(
        "CROSSBAND_SOCKET=%s bash -c '. " SOURCE "dist/completion.bash; "
        "COMP_WORDS=(\"$@\") COMP_CWORD=$(($# - 1)); "
        "_crossband \"$1\" \"${@: -1}\" \"${@: -2:1}\"; echo \"${COMPREPLY[*]}\"' - %s",
        rig->gateway.socket.text, words);
}

static void start_with_a_group(struct rig *rig)
{
    rig_group(rig);
    MUST(lab_gateway_configure(&rig->gateway, &rig->setup, &error) &&
         lab_gateway_start(&rig->gateway, &error));
}

static void promtool_accepts_the_metrics_and_the_alerts(void **state)
{
    struct rig *rig = *state;
    if (!*run_command("command -v promtool || true"))
        skip();
    const unsigned port = free_port();
    char section[64];
    snprintf(section, sizeof(section), "[metrics]\nlisten = %u\nper_group = yes", port);
    rig->setup.other_sections = section;
    start_with_a_group(rig);
    run_command("cd %s && curl -sf --noproxy '*' -o metrics http://127.0.0.1:%u/metrics && "
                "grep -q '^crossband_calls 1' metrics && promtool check metrics <metrics",
                rig->gateway.folder, port);
    run_command("promtool check rules " SOURCE "docs/alerts.yml");
    /* An alert on a metric that does not exist would never fire. The relay's need a [relay]. */
    const char *unknown = run_command(
        "grep -o 'crossband_[a-z_]*' " SOURCE "docs/alerts.yml | while read -r name; do "
        "grep -q \"^# TYPE $name \" %s/metrics || "
        "grep -rqF \"\\\"${name#crossband_}\\\"\" " SOURCE "lib/control/otar || echo $name; done",
        rig->gateway.folder);
    assert_string_equal(unknown, "");
}

static void bash_completes_commands_options_and_names(void **state)
{
    struct rig *rig = *state;
    start_with_a_group(rig);
    assert_string_equal(completions(rig, "crossband tr"), "transcode\n");
    assert_string_equal(completions(rig, "crossband check --st"), "--strict\n");
    assert_string_equal(completions(rig, "crossbandctl --json group re"), "remove\n");
    assert_string_equal(completions(rig, "crossbandctl call show ''"), "lab0\n");
    MUST(lab_gateway_stop(&rig->gateway, &error));
}

static void the_man_pages_describe_each_command(void **state)
{
    const char *page = run_command(SOURCE "dist/man/compose " SOURCE "dist/man/crossbandctl.8.in "
                                          "\"$(command -v crossbandctl)\"");
    assert_contains(page, ".SS key revoke\n.EX\nusage: crossbandctl key revoke ID [GROUP]\n");
    assert_contains(page, ".SS status\n");
    assert_contains(page, ".SH SEE ALSO\n");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_package_builds_with_the_listed_packages),
        cmocka_unit_test(the_package_has_the_programs_version),
        cmocka_unit_test(the_man_pages_describe_each_command),
        rig_test(the_examples_load_with_their_settings_off_and_on),
        rig_test(promtool_accepts_the_metrics_and_the_alerts),
        rig_test(bash_completes_commands_options_and_names),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
