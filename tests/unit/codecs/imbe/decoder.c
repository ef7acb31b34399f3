#include "codecs/imbe/decoder.h"

#include "codecs/imbe/imbe.h"
#include "tests/unit/codecs/imbe/common.h"

enum { FRAMES = 100 };

/* The test pattern of TIA-102.CAAA: the third harmonic of a period of 23.75 samples. */
static const uint8_t tone[IMBE_FRAME_SIZE] = {0x09, 0xb0, 0x88, 0x0c, 0xc6, 0x21,
                                              0xf6, 0x80, 0xa8, 0x26, 0x00};
static const double TONE_HERTZ = 3 * CODEC_RATE / 23.75;

static struct coded_frame frames[FRAMES];
static const struct frame_list script = {frames, FRAMES, FORMAT_IMBE};

static void fill_script(const uint8_t *bits)
{
    for (int n = 0; n < FRAMES; n++) {
        frames[n] = (struct coded_frame){.size = IMBE_FRAME_SIZE};
        memcpy(frames[n].bits, bits, IMBE_FRAME_SIZE);
    }
}

static struct clip play(enum codec_isa isa)
{
    return speech_decode(decoder_for(isa), &script);
}

/* A row is: frame, type, w0, L, voicing, and L log amplitudes. */
static void assert_model_is(const struct imbe_decoder *decoder, char *row)
{
    strsep(&row, ",");
    if (strcmp(strsep(&row, ","), "voice") != 0)
        return;
    const double fundamental = strtod(strsep(&row, ","), NULL);
    assert_between(2 * M_PI / imbe_period(decoder->pitch) - fundamental, -1e-6, 1e-6);
    assert_int_equal(decoder->envelope.harmonics, strtol(strsep(&row, ","), NULL, 10));
    const char *voicing = strsep(&row, ",");
    for (int l = 0; l < decoder->envelope.harmonics; l++) {
        assert_int_equal(band_is_voiced(decoder->voicing, l / 3), voicing[l] - '0');
        const double level = strtod(strsep(&row, ","), NULL);
        assert_between(decoder->envelope.levels[1 + l] - level, -0.001, 0.001);
    }
}

static void assert_parameters_match(const struct codec *codec, const char *name)
{
    struct frame_list list = frames_load(vector_path(name, "imbe"));
    size_t size;
    char *text = (char *)read_whole_file(vector_path(name, "imbe.csv"), &size), *rest = text;
    strsep(&rest, "\n");
    alignas(CODEC_STATE_ALIGN) struct imbe_decoder decoder;
    codec->reset(&decoder);
    assert_true(list.count > 200);
    for (size_t n = 0; n < list.count; n++) {
        float pcm[IMBE_SAMPLES];
        codec->run(&(struct codec_job){&decoder, &list.frames[n], pcm}, 1);
        assert_model_is(&decoder, strsep(&rest, "\n"));
    }
    free(text);
    frame_list_free(&list);
}

static void parameters_match_mbelib(void **state)
{
    FOR_EACH_ISA (isa) {
        assert_parameters_match(decoder_for(isa), "male-en");
        assert_parameters_match(decoder_for(isa), "female-en");
        assert_parameters_match(decoder_for(isa), "sweep");
    }
}

static void test_pattern_is_a_clean_tone(void **state)
{
    fill_script(tone);
    FOR_EACH_ISA (isa) {
        struct clip heard = play(isa);
        assert_between(frames_rms(&heard, 20, 80), 1200, 1400);
        assert_between(tone_rms(&heard, 20, 80, TONE_HERTZ) / frames_rms(&heard, 20, 80), 0.99,
                       1.01);
        clip_free(&heard);
    }
}

static void silence_frame_is_silent(void **state)
{
    fill_script(imbe_silence);
    FOR_EACH_ISA (isa) {
        struct clip heard = play(isa);
        assert_between(frames_rms(&heard, 0, FRAMES), 0, 1);
        clip_free(&heard);
    }
}

static void assert_muted(const struct clip *heard, size_t first, size_t count)
{
    assert_between(frames_rms(heard, first, count), 2, 4);
}

/* Frames 40 to 49 of the script are bad. */
static void assert_repeats_thrice_then_mutes(void)
{
    FOR_EACH_ISA (isa) {
        struct clip heard = play(isa);
        const double level = frames_rms(&heard, 30, 10);
        assert_between(tone_rms(&heard, 37, 6, TONE_HERTZ) / level, 0.98, 1.02);
        assert_muted(&heard, 44, 6);
        /* The predictor was left alone, so the tone is back in full at once. */
        assert_between(frames_rms(&heard, 51, 1) / level, 0.97, 1.03);
        clip_free(&heard);
    }
}

static void bad_frames_repeat_then_mute(void **state)
{
    const struct coded_frame bad[] = {
        {.condition = FRAME_LOST, .errors = 200},
        {.condition = FRAME_DAMAGED},
        {.bits = {208}},
        {.bits = {0xff, [10] = 0xff}},
        {.errors = 13},
    };
    for (size_t kind = 0; kind < ARRAY_SIZE(bad); kind++) {
        fill_script(tone);
        for (int n = 40; n < 50; n++)
            frames[n] = bad[kind];
        assert_repeats_thrice_then_mutes();
    }
}

static void muting_is_immediate_and_outlasts_a_loss(void **state)
{
    fill_script(tone);
    for (int n = 0; n < 5; n++)
        frames[n].condition = frames[41 + n].condition = FRAME_LOST;
    frames[40].condition = FRAME_MUTED;
    FOR_EACH_ISA (isa) {
        struct clip heard = play(isa);
        assert_muted(&heard, 1, 4);
        assert_muted(&heard, 41, 5);
        assert_between(frames_rms(&heard, 47, 1), 1200, 1400);
        clip_free(&heard);
    }
}

static void few_errors_pass_and_a_high_rate_mutes(void **state)
{
    fill_script(tone);
    for (int n = 0; n < 80; n++)
        frames[n].errors = n < 30 ? 7 : 13;
    FOR_EACH_ISA (isa) {
        struct clip heard = play(isa);
        assert_between(frames_rms(&heard, 20, 10), 1200, 1400);
        assert_muted(&heard, 76, 4);
        assert_between(frames_rms(&heard, 85, 10), 1200, 1400);
        clip_free(&heard);
    }
}

/* Around each frame's centre, as a harmonic among unvoiced ones strays in phase between frames. */
static double tone_share(const struct clip *heard, size_t first, size_t count)
{
    const size_t half = IMBE_SAMPLES / 2;
    const struct clip centred = {heard->samples + half, heard->count - half, heard->rate};
    double sum = 0;
    for (size_t n = first; n < first + count; n++)
        sum += tone_rms(&centred, n, 1, TONE_HERTZ) / frames_rms(&centred, n, 1);
    return sum / (double)count;
}

/* Errors most often strike the voicing bits, which have the weaker code (clause 9). */
static void errors_make_loud_harmonics_voiced(void **state)
{
    fill_script(tone);
    for (int n = 0; n < FRAMES; n++) {
        frames[n].bits[6] &= 0x0f;
        frames[n].errors = n < 50 ? 0 : 5;
    }
    FOR_EACH_ISA (isa) {
        struct clip heard = play(isa);
        assert_between(tone_share(&heard, 10, 35), 0, 0.7);
        assert_between(tone_share(&heard, 60, 35), 0.85, 1.01);
        clip_free(&heard);
    }
}

static void calls_are_independent_and_recover_from_random_bits(void **state)
{
    struct clip clip = speech_load(0, CODEC_RATE);
    struct frame_list speech = encode(codec_best_isa(), &clip);
    FOR_EACH_ISA (isa) {
        assert_decoder_lanes_independent(decoder_for(isa), &speech);
        assert_decoder_recovers(decoder_for(isa), &speech);
    }
    frame_list_free(&speech);
    clip_free(&clip);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(parameters_match_mbelib),
        cmocka_unit_test(test_pattern_is_a_clean_tone),
        cmocka_unit_test(silence_frame_is_silent),
        cmocka_unit_test(bad_frames_repeat_then_mute),
        cmocka_unit_test(muting_is_immediate_and_outlasts_a_loss),
        cmocka_unit_test(few_errors_pass_and_a_high_rate_mutes),
        cmocka_unit_test(errors_make_loud_harmonics_voiced),
        cmocka_unit_test(calls_are_independent_and_recover_from_random_bits),
    };
    codec_prepare_thread();
    return cmocka_run_group_tests(tests, NULL, NULL);
}
