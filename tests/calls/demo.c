/* crossband-lab demo, run as a user would. The rig's folder is that user's whole world. */
#include <signal.h>
#include <stdlib.h>
#include <unistd.h>

#include "tests/calls/support/packets.h"
#include "tests/calls/support/rig.h"
#include "tests/support/command.h"

/* Copies the programs to bin/, and returns what the demo printed, with its exit status last. */
static const char *run_demo(const struct rig *rig, const char *preparation, const char *arguments)
{
    const char *user = geteuid() ? "" : "setpriv --reuid 65534 --regid 65534 --clear-groups";
    return run_command(
        "cd %s && chmod 777 . && mkdir -pm 777 bin tmp && "
        "for name in crossband crossbandctl crossband-lab; do "
        "install \"$(command -v $name)\" bin; done && %s && "
        "{ %s env PATH=/usr/bin:/bin TMPDIR=$PWD/tmp bin/crossband-lab demo %s 2>&1; "
        "echo \"status $?, left [$(ls tmp)]\"; }",
        rig->gateway.folder, preparation, user, arguments);
}

static struct clip read_output(const struct rig *rig, const char *name)
{
    struct clip clip;
    MUST(clip_read(&clip, lab_gateway_file(&rig->gateway, name).text, CODEC_RATE, &error));
    return clip;
}

static void assert_files_alike(const struct rig *rig, const char *said_name, const char *heard_name)
{
    struct clip said = read_output(rig, said_name), heard = read_output(rig, heard_name);
    assert_true(speech_measure(&said, &heard).stoi > 0.7);
    clip_free(&said);
    clip_free(&heard);
}

static void it_finds_speech_and_carries_it_unprivileged(void **state)
{
    struct rig *rig = *state;
    const char *printed = run_demo(rig, "true", "--seconds 2");
    assert_contains(printed, "got through both ways");
    assert_contains(printed, "The GMS changed the GMK to 0x");
    assert_contains(printed, "status 0, left []");
    assert_files_alike(rig, "demo-output/phone-said.wav", "demo-output/radio-heard.wav");
    assert_files_alike(rig, "demo-output/radio-said.wav", "demo-output/phone-heard.wav");
    MUST(capture_read(&rig->output, lab_gateway_file(&rig->gateway, "demo-output/call.pcap").text,
                      &error));
    assert_true(packets_to(&rig->output, &(struct endpoint){.ip = rig->addresses.gateway}) >= 200);
    assert_true(packets_to(&rig->output, &(struct endpoint){.ip = rig->addresses.phone}) >= 100);
    assert_true(packets_to(&rig->output, &(struct endpoint){.ip = rig->addresses.radio}) >= 100);
}

/* A daemon with a wrong P25 key delivers every frame, and none of the speech. */
static void it_fails_if_the_users_speech_is_garbled(void **state)
{
    const char *printed =
        run_demo(*state,
                 "espeak-ng -w mine.wav 'Engine four, please respond.' && chmod a+r mine.wav && "
                 "mv bin/crossband bin/real && "
                 "echo '#!/bin/sh\nsed -Ei \"/^key = .{64}$/ y/0123456789/1234567890/\" "
                 "\"${3%/*}/keys.ini\"\n"
                 "exec \"${0%/*}/real\" \"$@\"' >bin/crossband && chmod a+rx bin/crossband",
                 "--output out mine.wav");
    assert_contains(printed, "mine.wav");
    assert_contains(printed, "not intelligible");
    assert_contains(printed, "status 1, left []");
}

static void it_says_what_is_wrong(void **state)
{
    struct rig *rig = *state;
    struct clip silence;
    MUST(clip_create(&silence, CODEC_RATE, CODEC_RATE, &error));
    MUST(clip_write(&silence, lab_gateway_file(&rig->gateway, "silence.wav").text, &error));
    clip_free(&silence);
    static const struct {
        const char *preparation, *arguments, *message, *ending;
    } cases[] = {
        {"true", "absent.wav", "absent.wav: ", "status 1, left []"},
        {"chmod a+r silence.wav", "silence.wav", "silence.wav: the demo needs",
         "status 1, left []"},
        {"true", "-s 1 -o absent/out", "absent/out: No such file", "status 1, left []"},
        {"true", "--engine steam", "vector or reference", "status 2, left []"},
    };
    for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
        const char *printed = run_demo(rig, cases[i].preparation, cases[i].arguments);
        assert_contains(printed, cases[i].message);
        assert_contains(printed, cases[i].ending);
    }
}

static void it_has_other_radios(void **state)
{
    const char *printed = run_demo(*state, "true", "--seconds 2 --radio tetra-isi");
    assert_contains(printed, "The TETRA radio talks");
    assert_contains(printed, "status 0, left []");
}

static void ctrl_c_leaves_nothing_behind(void **state)
{
    struct rig *rig = *state;
    const char *folder = rig->gateway.folder, *printed = rig->gateway.log.text;
    char temporary[LAB_PATH_MAX];
    snprintf(temporary, sizeof(temporary), "TMPDIR=%s", folder);
    const struct lab_path output = lab_gateway_file(&rig->gateway, "out");
    const char *const argv[] = {"env", temporary, "crossband-lab", "demo", "-o", output.text, NULL};
    struct process demo;
    MUST(process_start(&demo, argv, printed, printed, &error));
    run_command("timeout 60 sh -c 'until grep -q talks %s; do sleep 0.05; done'", printed);
    const pid_t daemon_id =
        (pid_t)strtol(run_command("cat /proc/%d/task/*/children", demo.pid), NULL, 10);
    assert_true(daemon_id > 0);

    assert_int_equal(process_stop(&demo, SIGINT, 60 * SECOND), EXIT_FAILED);
    assert_int_equal(kill(daemon_id, 0), -1);
    assert_string_equal(run_command("ls %s", folder), "crossband.log\nout\n");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        rig_test(it_finds_speech_and_carries_it_unprivileged),
        rig_test(it_fails_if_the_users_speech_is_garbled),
        rig_test(it_says_what_is_wrong),
        rig_test(it_has_other_radios),
        rig_test(ctrl_c_leaves_nothing_behind),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
