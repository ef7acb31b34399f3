/* Input that drives a decoder into saturation, or an encoder out of its number range. */
#include <float.h>
#include <math.h>

#include "codecs/amrwb/fields.h"
#include "tests/unit/codecs/amrwb/encoder/coding.h"

enum { WINDOW = CODEC_RATE / 5 };

/* Each of these repeats every second. */
static const struct signal {
    int hertz, second_hertz;
    bool vowel; /* with harmonics, and through IMBE */
    unsigned mode;
} signals[] = {
    {1000, 0, false, AMRWB_6K60},   {1000, 0, false, AMRWB_12K65}, {941, 1336, false, AMRWB_12K65},
    {697, 1209, false, AMRWB_8K85}, {125, 0, true, AMRWB_12K65},   {147, 0, true, AMRWB_23K05},
    {200, 0, true, AMRWB_6K60},     {310, 0, true, AMRWB_8K85},
};

static double formant(double hertz, double centre, double width)
{
    return 1 / (1 + pow((hertz - centre) / width, 2));
}

static double sample_of(const struct signal *signal, int n)
{
    const double turn = 2 * M_PI * n / CODEC_RATE;
    if (!signal->vowel)
        return 5000 * (sin(signal->hertz * turn) + sin(signal->second_hertz * turn));
    double sum = 0;
    for (int hertz = signal->hertz; hertz < 3600; hertz += signal->hertz)
        sum += (formant(hertz, 600, 150) + 0.5 * formant(hertz, 1400, 200)) * cos(hertz * turn);
    return 2500 * sum;
}

static struct clip make_signal(const struct signal *signal, size_t seconds)
{
    struct clip clip;
    struct error error;
    assert_true(clip_create(&clip, (signal->vowel ? 1 : seconds) * CODEC_RATE, CODEC_RATE, &error));
    for (size_t n = 0; n < clip.count; n++)
        clip.samples[n] =
            n < CODEC_RATE ? (float)sample_of(signal, (int)n) : clip.samples[n - CODEC_RATE];
    if (!signal->vowel)
        return clip;

    /* One IMBE frame over and over is as regular as a radio's speech can be. */
    const struct codec_pair imbe = codec_select(FORMAT_IMBE, ENGINE_VECTOR, codec_best_isa());
    struct frame_list once = speech_encode(imbe.encoder, FORMAT_IMBE, 0, &clip), held;
    assert_true(frame_list_create(&held, FORMAT_IMBE, seconds * 50, &error));
    for (size_t n = 0; n < held.count; n++)
        held.frames[n] = once.frames[once.count / 2];
    clip_free(&clip);
    clip = speech_decode(imbe.decoder, &held);
    frame_list_free(&once);
    frame_list_free(&held);
    return clip;
}

static void assert_steady(enum codec_isa isa, size_t seconds)
{
    struct clip inputs[ARRAY_SIZE(signals)];
    struct coded_call calls[ARRAY_SIZE(signals)];
    for (size_t n = 0; n < ARRAY_SIZE(signals); n++) {
        inputs[n] = make_signal(&signals[n], seconds);
        calls[n] = (struct coded_call){.input = &inputs[n], .mode = signals[n].mode};
    }
    carry_calls(our_encoder(isa), calls, ARRAY_SIZE(signals));
    for (size_t n = 0; n < ARRAY_SIZE(signals); n++) {
        for (size_t first = CODEC_RATE; first < inputs[n].count; first += WINDOW) {
            const double decibels = 20 * log10(speech_rms(&calls[n].heard, first, WINDOW) /
                                               speech_rms(&inputs[n], first, WINDOW));
            if (!(fabs(decibels) < 3))
                fail_msg("%s: %d Hz in mode %u is off by %.1f dB after %zu s", codec_isa_names[isa],
                         signals[n].hertz, signals[n].mode, decibels, first / CODEC_RATE);
        }
        clip_free(&calls[n].heard);
        clip_free(&inputs[n]);
    }
}

static void tones_and_vowels_keep_their_level(void **unused)
{
    FOR_EACH_ISA (isa)
        assert_steady(isa, isa == codec_best_isa() ? 60 : 6);
}

static float hostile_sample(unsigned kind, size_t n, uint64_t *seed)
{
    const union {
        uint32_t bits;
        float value;
    } random = {seeded_random(seed)};
    const float samples[] = {
        random.value,          NAN,    n % 2 ? INFINITY : -INFINITY, FLT_MAX, n % 400 ? 0 : 32767,
        n / 20 % 2 ? 4e4f : 0, 1e-30f, (int16_t)random.bits,
    };
    return samples[kind % ARRAY_SIZE(samples)];
}

/* A second of each, then the same vowel as a call that began with silence. */
static void any_input_leaves_the_encoder_sound(void **unused)
{
    enum { CALLS = 9, LAST_WINDOW = 2 * CODEC_RATE - WINDOW };
    const struct signal vowel = {.hertz = 125, .vowel = true};
    struct clip inputs[CALLS];
    struct coded_call calls[CALLS];
    struct error error;
    uint64_t seed = 1;
    for (unsigned call = 0; call < CALLS; call++) {
        assert_true(clip_create(&inputs[call], 2 * CODEC_RATE, CODEC_RATE, &error));
        for (size_t n = 0; n < CODEC_RATE; n++) {
            inputs[call].samples[n] = call > 0 ? hostile_sample(call, n, &seed) : 0;
            inputs[call].samples[CODEC_RATE + n] = (float)sample_of(&vowel, (int)n);
        }
        calls[call] = (struct coded_call){.input = &inputs[call], .mode = AMRWB_MODES};
    }
    FOR_EACH_ISA (isa) {
        carry_calls(our_encoder(isa), calls, CALLS);
        assert_true(speech_rms(&calls[0].heard, 0, CODEC_RATE - WINDOW) < 5);
        for (unsigned call = 0; call < CALLS; call++) {
            assert_float_equal(speech_rms(&calls[call].heard, LAST_WINDOW, WINDOW) /
                                   speech_rms(&inputs[call], LAST_WINDOW, WINDOW),
                               1, 0.1);
            clip_free(&calls[call].heard);
        }
    }
    for (unsigned call = 0; call < CALLS; call++)
        clip_free(&inputs[call]);
}

/* The state is all floats. A type that is no speech mode gets the usual one. */
static void state_stays_finite_and_frames_well_formed(void **unused)
{
    FOR_EACH_ISA (isa) {
        const struct codec *encoder = our_encoder(isa);
        struct error error;
        float *state = coding_create_state(encoder, &error), pcm[AMRWB_PCM_SAMPLES];
        uint64_t seed = 2;
        for (unsigned step = 0; step < 200; step++) {
            struct coded_frame frame, rewritten;
            memset(&frame, 0xff, sizeof(frame));
            const unsigned type = frame.type = seeded_random(&seed) % AMRWB_FRAME_TYPES;
            for (size_t n = 0; n < AMRWB_PCM_SAMPLES; n++)
                pcm[n] = hostile_sample(step / 5, n, &seed);
            encoder->run(&(struct codec_job){.state = state, .frame = &frame, .pcm = pcm}, 1);
            for (size_t n = 0; n < encoder->state_size / sizeof(float); n++)
                assert_true(isfinite(state[n]));

            uint32_t fields[AMRWB_FIELDS];
            rewritten = (struct coded_frame){.type = type < AMRWB_MODES ? type : AMRWB_12K65};
            rewritten.size = amrwb_frame_octets(rewritten.type);
            amrwb_read_fields(&frame, fields);
            amrwb_write_fields(&rewritten, fields);
            assert_memory_equal(&frame, &rewritten, sizeof(frame));
            assert_int_equal(fields[AMRWB_VAD], 1);
            assert_int_equal(fields[AMRWB_FIELD(3, AMRWB_HIGH_BAND_GAIN)], 0);
        }
        coding_destroy_state(encoder, state);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(tones_and_vowels_keep_their_level),
        cmocka_unit_test(any_input_leaves_the_encoder_sound),
        cmocka_unit_test(state_stays_finite_and_frames_well_formed),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
