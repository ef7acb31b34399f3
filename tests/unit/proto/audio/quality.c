#include <math.h>

#include "tests/support/speech.h"

static void delay_and_level_are_found(void **unused)
{
    struct clip source = speech_load(0, 16000), heard;
    struct error error;
    source.count = 3 * 16000;
    const size_t delay = 123 * 16;
    assert_true(clip_create(&heard, source.count + delay, source.rate, &error));
    for (size_t n = 0; n < source.count; n++)
        heard.samples[n + delay] = source.samples[n] / 2;
    const struct speech_quality quality = speech_measure(&source, &heard);
    assert_true(quality.stoi > 0.999);
    assert_true(quality.delay_ms == 123);
    assert_true(fabs(quality.level_db + 6.02) < 0.05);

    memset(heard.samples, 0, heard.count * sizeof(float));
    assert_true(speech_measure(&source, &heard).stoi == 0);
    struct speech_quality none;
    assert_false(quality_measure(&none, &heard, &source, &error));
    assert_contains(error.text, "too little speech");
    clip_free(&source);
    clip_free(&heard);
}

/* The expected figures are from an implementation on NumPy and SciPy. */
static void agrees_with_another_implementation(void **unused)
{
    static const struct {
        const char *source, *heard;
        struct speech_quality expected;
    } cases[] = {
        {"speech/male-en.wav", "vectors/p25/vocoder/male-en.imbe.wav", {0.8889, 59, 1.4}},
        {"speech/female-en.wav", "vectors/tetra/female-en.dec.wav", {0.9080, 6, -0.7}},
    };
    for (size_t n = 0; n < ARRAY_SIZE(cases); n++) {
        struct clip source, heard;
        struct error error;
        assert_true(clip_read(&source, reference_path(cases[n].source), 16000, &error));
        assert_true(clip_read(&heard, reference_path(cases[n].heard), CODEC_RATE, &error));
        const struct speech_quality got = speech_measure(&source, &heard);
        print_message("STOI %.4f, %.0f ms, %.2f dB\n", got.stoi, got.delay_ms, got.level_db);
        assert_true(fabs(got.stoi - cases[n].expected.stoi) < 0.0003);
        assert_true(fabs(got.delay_ms - cases[n].expected.delay_ms) <= 1);
        assert_true(fabs(got.level_db - cases[n].expected.level_db) < 0.15);
        clip_free(&source);
        clip_free(&heard);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(delay_and_level_are_found),
        cmocka_unit_test(agrees_with_another_implementation),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
