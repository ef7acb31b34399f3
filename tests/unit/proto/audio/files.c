/* WAV and frame files: what is read, what is written, and what a bad one is told. */
#include <math.h>
#include <sndfile.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "codecs/amrwb/amrwb.h"
#include "tests/support/speech.h"

static char folder[] = "/tmp/crossband-audio-XXXXXX";

static void save(const char *name, const void *content, size_t size)
{
    FILE *file = fopen(name, "wb");
    assert_non_null(file);
    fwrite(content, 1, size, file);
    fclose(file);
}

/* Half a second of 1 kHz, in the last channel alone. */
static void save_tone(const char *name, int rate, int channels, int encoding, float amplitude)
{
    SF_INFO info = {.samplerate = rate, .channels = channels, .format = SF_FORMAT_WAV | encoding};
    SNDFILE *file = sf_open(name, SFM_WRITE, &info);
    assert_non_null(file);
    for (int n = 0; n < rate / 2; n++) {
        float frame[8] = {0};
        frame[channels - 1] = amplitude * sin(2 * M_PI * 1000 * n / rate);
        sf_writef_float(file, frame, 1);
    }
    sf_close(file);
}

static void any_wav_is_read_at_the_rate_asked_for(void **unused)
{
    static const int kinds[][3] = {{8000, 1, SF_FORMAT_PCM_16},
                                   {44100, 2, SF_FORMAT_PCM_24},
                                   {48000, 6, SF_FORMAT_FLOAT},
                                   {6000, 1, SF_FORMAT_ULAW}};
    for (size_t kind = 0; kind < ARRAY_SIZE(kinds); kind++) {
        save_tone("tone.wav", kinds[kind][0], kinds[kind][1], kinds[kind][2], 0.5f);
        struct clip clip;
        struct error error;
        assert_true(clip_read(&clip, "tone.wav", CODEC_RATE, &error));
        assert_int_equal(clip.count, CODEC_RATE / 2);
        const double amplitude = 16384.0 / kinds[kind][1];
        for (int n = 400; n < 3600; n++)
            assert_true(fabs(clip.samples[n] - amplitude * sin(M_PI * n / 4)) < amplitude / 30);
        clip_free(&clip);
    }
    unlink("tone.wav");
}

static void a_written_wav_is_rounded_and_limited(void **unused)
{
    float samples[] = {0.4f, -1.6f, 32767, 40000, -40000};
    const float expected[] = {0, -2, 32767, 32767, -32768};
    struct clip clip = {samples, ARRAY_SIZE(samples), CODEC_RATE};
    struct error error;
    assert_false(clip_write(&clip, "absent/out.wav", &error));
    assert_contains(error.text, "absent/out.wav: cannot be written");
    assert_true(clip_write(&clip, "out.wav", &error));
    assert_true(clip_read(&clip, "out.wav", CODEC_RATE, &error));
    assert_int_equal(clip.count, ARRAY_SIZE(expected));
    assert_memory_equal(clip.samples, expected, sizeof(expected));
    clip_free(&clip);
    unlink("out.wav");
}

static void assert_refused(const char *name, const char *cause)
{
    struct error error;
    struct clip clip;
    struct frame_list list;
    assert_false(strstr(name, ".wav") ? clip_read(&clip, name, CODEC_RATE, &error)
                                      : frame_list_read(&list, name, &error));
    assert_contains(error.text, name);
    assert_contains(error.text, cause);
    unlink(name);
}

static void bad_wavs_are_named_with_the_cause(void **unused)
{
    assert_refused("absent.wav", "No such file");
    save("text.wav", "hello, this is not audio", 24);
    assert_refused("text.wav", "not a WAV file");
    save_tone("nan.wav", 8000, 1, SF_FORMAT_FLOAT, NAN);
    assert_refused("nan.wav", "sample 0 is not a number");
    save_tone("slow.wav", 500, 1, SF_FORMAT_PCM_16, 0.5f);
    assert_refused("slow.wav", "500 Hz");
    save_tone("empty.wav", 8000, 1, SF_FORMAT_PCM_16, 0.5f);
    assert_int_equal(truncate("empty.wav", 44), 0);
    assert_refused("empty.wav", "holds no audio");
}

static void bad_frame_files_are_named_with_the_cause(void **unused)
{
    static const char *const cases[][3] = {
        {"a.awb", "#!AMR\n", "narrowband"},
        {"a.awb", "#!AMR-WB_MC1.0\n", "multi-channel"},
        {"a.awb", "#!AMR-", "not AMR-WB"},
        {"a.awb", "#!AMR-WB\n", "holds no frames"},
        {"a.awb", "#!AMR-WB\n\x7c\x54", "frame 2, at octet 10, has the reserved type 10"},
        {"a.awb", "#!AMR-WB\n\x14xy", "frame 1 lacks 30 octets"},
        {"a.imbe", "", "holds no frames"},
        {"a.imbe", "0123456789abc", "frame 2 has 2 of its 11 octets"},
        {"a.tetra", "RIFF....WAVEfmt ..", "a WAV or AMR file"},
        {"a.mp3", "", "must end in"},
    };
    for (size_t n = 0; n < ARRAY_SIZE(cases); n++) {
        save(cases[n][0], cases[n][1], strlen(cases[n][1]));
        assert_refused(cases[n][0], cases[n][2]);
    }
}

static void awb_keeps_every_kind_of_frame(void **unused)
{
    struct coded_frame frames[] = {
        {.bits = {1, 2, 3, 4, 5}, .size = 5, .type = AMRWB_SID, .condition = FRAME_DAMAGED},
        {.type = AMRWB_NO_DATA},
        {.type = AMRWB_23K85, .condition = FRAME_LOST},
    };
    struct error error;
    assert_true(frame_list_write(&(struct frame_list){frames, 3, FORMAT_AMRWB}, "A.AWB", &error));
    size_t size;
    uint8_t *saved = read_whole_file("A.AWB", &size);
    assert_string_equal((char *)saved, "#!AMR-WB\n\x48\1\2\3\4\5\x7c\x74");
    free(saved);
    struct frame_list list = frames_load("A.AWB");
    assert_int_equal(list.count, 3);
    assert_memory_equal(list.frames, frames, 2 * sizeof(*frames));
    assert_int_equal(list.frames[2].type, AMRWB_SPEECH_LOST);
    assert_false(frame_list_write(&list, "/dev/full", &error));
    assert_contains(error.text, "No space left");
    frame_list_free(&list);
    unlink("A.AWB");

    assert_false(frame_list_write(&(struct frame_list){frames, 3, FORMAT_IMBE}, "a.imbe", &error));
    assert_contains(error.text, "frame 3 is missing");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(any_wav_is_read_at_the_rate_asked_for),
        cmocka_unit_test(a_written_wav_is_rounded_and_limited),
        cmocka_unit_test(bad_wavs_are_named_with_the_cause),
        cmocka_unit_test(bad_frame_files_are_named_with_the_cause),
        cmocka_unit_test(awb_keeps_every_kind_of_frame),
    };
    if (!mkdtemp(folder) || chdir(folder) != 0)
        return EXIT_FAILED;
    const int failures = cmocka_run_group_tests(tests, NULL, NULL);
    rmdir(folder);
    return failures;
}
