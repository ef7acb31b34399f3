/* crossband transcode, from every format to every other. */
#include "app/crossband/transcode.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "codecs/amrwb/amrwb.h"
#include "tests/support/speech.h"

#define TRANSCODE(...) transcode((char *[]){"transcode", __VA_ARGS__, NULL})

static int transcode(char **argv)
{
    int argc = 0;
    while (argv[argc])
        argc++;
    return transcode_command(argc, argv);
}

static char folder[] = "/tmp/crossband-transcode-XXXXXX";
static struct clip speech;

/* Two seconds that end in the middle of a word. */
static int save_speech(void **unused)
{
    struct error error;
    speech = speech_load(0, 16000);
    speech.count = 2 * 16000 - 6;
    return !mkdtemp(folder) || chdir(folder) != 0 || !clip_write(&speech, "in.wav", &error);
}

static int remove_speech(void **unused)
{
    clip_free(&speech);
    unlink("in.wav");
    return rmdir(folder);
}

static void assert_holds_the_speech(char *path, double least_stoi)
{
    struct clip heard;
    struct error error;
    assert_int_equal(TRANSCODE(path, "out.wav"), EXIT_DONE);
    assert_true(clip_read(&heard, "out.wav", CODEC_RATE, &error));
    const struct speech_quality quality = speech_measure(&speech, &heard);
    if (quality.stoi < least_stoi || fabs(quality.level_db) > 3)
        fail_msg("%s: STOI %.3f, level %.1f dB", path, quality.stoi, quality.level_db);
    const double spare_ms = heard.count / 8.0 - speech.count / 16.0 - quality.delay_ms;
    assert_true(spare_ms > -3 && spare_ms < 80);
    clip_free(&heard);
    unlink("out.wav");
}

static void any_format_converts_to_any_other(void **unused)
{
    static char *const names[FORMAT_COUNT][2] = {
        {"a.awb", "b.AWB"}, {"a.imbe", "b.Imbe"}, {"a.tetra", "b.tetra"}};
    assert_holds_the_speech("in.wav", 0.99);
    for (int from = 0; from < FORMAT_COUNT; from++) {
        assert_int_equal(TRANSCODE("in.wav", names[from][0]), EXIT_DONE);
        assert_holds_the_speech(names[from][0], 0.82);
        for (int to = 0; to < FORMAT_COUNT; to++) {
            assert_int_equal(TRANSCODE(names[from][0], names[to][1]), EXIT_DONE);
            assert_holds_the_speech(names[to][1], 0.72);
            unlink(names[to][1]);
        }
        unlink(names[from][0]);
    }
}

static void options_choose_the_mode_and_the_engine(void **unused)
{
    assert_int_equal(
        TRANSCODE("--engine", "reference", "in.wav", "--isa=baseline", "--mode", "7", "a.awb"),
        EXIT_DONE);
    struct frame_list saved = frames_load("a.awb");
    struct clip narrow;
    struct error error;
    assert_true(clip_read(&narrow, "in.wav", CODEC_RATE, &error));
    struct frame_list expected =
        speech_encode(codec_select(FORMAT_AMRWB, ENGINE_REFERENCE, ISA_BASELINE).encoder,
                      FORMAT_AMRWB, AMRWB_23K05, &narrow);
    assert_true(saved.count >= expected.count);
    assert_memory_equal(saved.frames, expected.frames, expected.count * sizeof(*saved.frames));
    frame_list_free(&saved);
    frame_list_free(&expected);
    clip_free(&narrow);
    unlink("a.awb");
}

static void wrong_usage_and_bad_files_write_nothing(void **unused)
{
    assert_int_equal(TRANSCODE("in.wav"), EXIT_USAGE);
    assert_int_equal(TRANSCODE("in.wav", "a.awb", "b.awb"), EXIT_USAGE);
    assert_int_equal(TRANSCODE("in.wav", "a.mp3"), EXIT_USAGE);
    assert_int_equal(TRANSCODE("--mode", "9", "in.wav", "a.awb"), EXIT_USAGE);
    assert_int_equal(TRANSCODE("--engine", "fast", "in.wav", "a.awb"), EXIT_USAGE);
    assert_int_equal(TRANSCODE("--isa", "neon", "in.wav", "a.awb"), EXIT_USAGE);
    assert_int_equal(TRANSCODE("--loud", "in.wav", "a.awb"), EXIT_USAGE);
    assert_int_equal(TRANSCODE("in.wav", "a.awb", "--mode"), EXIT_USAGE);
    assert_int_equal(TRANSCODE("absent.wav", "a.awb"), EXIT_FAILED);
    assert_int_equal(TRANSCODE("in.wav", "absent/a.wav"), EXIT_FAILED);
    assert_int_not_equal(access("a.awb", F_OK), 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(any_format_converts_to_any_other),
        cmocka_unit_test(options_choose_the_mode_and_the_engine),
        cmocka_unit_test(wrong_usage_and_bad_files_write_nothing),
    };
    return cmocka_run_group_tests(tests, save_speech, remove_speech);
}
