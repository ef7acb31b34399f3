/* The TETRA encoder on steady signals and on input out of range. */
#include <float.h>

#include "tests/unit/codecs/tetra/tetra.h"

/* With `harmonics` above 1 it is a vowel. */
static struct clip steady_signal(double hertz, int harmonics, int seconds)
{
    struct clip clip;
    MUST(clip_create(&clip, seconds * CODEC_RATE, CODEC_RATE, &error));
    for (size_t n = 0; n < clip.count; n++) {
        if (n >= CODEC_RATE) {
            clip.samples[n] = clip.samples[n - CODEC_RATE];
            continue;
        }
        for (int k = 1; k <= harmonics; k++)
            clip.samples[n] += (harmonics > 1 ? 7000.0 / k : 14000) *
                               sin(2 * M_PI * hertz * k * (double)n / CODEC_RATE);
    }
    return clip;
}

/* The far decoder's memory never quite equals the encoder's. Here it starts far from it, as after
 * joining a call late, and is of another instruction set. */
static void steady_signals_keep_their_level(void **unused)
{
    static const int signals[][2] = {{300, 1}, {697, 1},  {1000, 1}, {2600, 1},
                                     {80, 40}, {123, 28}, {310, 11}};
    for (size_t n = 0; n < ARRAY_SIZE(signals); n++) {
        struct clip input = steady_signal(signals[n][0], signals[n][1], 6);
        FOR_EACH_ISA (isa) {
            struct frame_list frames = tetra_encode(isa, &input);
            for (int lost = 0; lost < 10; lost++)
                frames.frames[lost].condition = FRAME_LOST;
            struct clip heard = speech_decode(tetra(ISA_BASELINE).decoder, &frames);
            for (size_t first = CODEC_RATE; first < input.count; first += CODEC_RATE / 2) {
                const double ratio = speech_rms(&heard, first, CODEC_RATE / 2) /
                                     speech_rms(&input, first, CODEC_RATE / 2);
                if (!(ratio > 0.25 && ratio < 1.4))
                    fail_msg("%d Hz is at %.2f of its level", signals[n][0], ratio);
            }
            clip_free(&heard);
            frame_list_free(&frames);
        }
        clip_free(&input);
    }
}

static void the_waveform_arrives_after_the_stated_delay(void **unused)
{
    struct clip vowel = steady_signal(123, 28, 1);
    FOR_EACH_ISA (isa) {
        struct clip heard = through_tetra(isa, &vowel);
        assert_true(snr_db(&vowel, &heard, CODEC_RATE / 4, tetra(isa).encoder->delay_samples) > 10);
        clip_free(&heard);
    }
    clip_free(&vowel);
}

static void silence_stays_quiet_in_well_formed_frames(void **unused)
{
    struct clip silence = steady_signal(0, 0, 1);
    FOR_EACH_ISA (isa) {
        struct frame_list frames = tetra_encode(isa, &silence);
        for (size_t n = 0; n < frames.count; n++) {
            assert_int_equal(frames.frames[n].size, TETRA_FRAME_SIZE);
            assert_int_equal(frames.frames[n].bits[TETRA_FRAME_SIZE - 1] & 0x7f, 0);
        }
        struct clip heard = speech_decode(tetra(isa).decoder, &frames);
        assert_true(speech_rms(&heard, 0, heard.count) < 5);
        clip_free(&heard);
        frame_list_free(&frames);
    }
    clip_free(&silence);
}

/* Half a second of each pair of values, in turns of several lengths, and then a vowel. */
static void recovers_from_any_input(void **unused)
{
    static const float pairs[][2] = {
        {NAN, 0}, {INFINITY, -INFINITY}, {FLT_MAX, FLT_MAX}, {32767, -32768}, {1e-30f, 0}};
    struct clip input = steady_signal(123, 28, 2);
    for (size_t pair = 0; pair < ARRAY_SIZE(pairs); pair++) {
        for (size_t n = 0; n < CODEC_RATE / 2; n++)
            input.samples[n] = pairs[pair][n >> n / 500 & 1];
        FOR_EACH_ISA (isa) {
            struct clip heard = through_tetra(isa, &input);
            assert_true(snr_db(&input, &heard, CODEC_RATE, tetra(isa).encoder->delay_samples) > 10);
            clip_free(&heard);
        }
    }
    clip_free(&input);
}

static void any_lane_gives_the_same_bits(void **unused)
{
    FOR_EACH_ISA (isa)
        assert_encoder_lanes_independent(tetra(isa).encoder, FORMAT_TETRA);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(steady_signals_keep_their_level),
        cmocka_unit_test(the_waveform_arrives_after_the_stated_delay),
        cmocka_unit_test(silence_stays_quiet_in_well_formed_frames),
        cmocka_unit_test(recovers_from_any_input),
        cmocka_unit_test(any_lane_gives_the_same_bits),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
