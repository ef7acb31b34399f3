#include <float.h>

#include "tests/unit/codecs/imbe/common.h"

enum { FRAMES = 40, SAMPLES = FRAMES * IMBE_SAMPLES, SETTLED = 10 };

static float samples[SAMPLES];
static const struct clip input = {samples, SAMPLES, CODEC_RATE};

/* Harmonics from the `lowest` up to 3.6 kHz, falling by 6 dB an octave above 500 Hz. */
static void make_vowel(double period, int lowest)
{
    memset(samples, 0, sizeof(samples));
    for (int l = lowest; l < 0.45 * period; l++) {
        const double amplitude = 1500 / hypot(1, 16 * l / period);
        for (int n = 0; n < SAMPLES; n++)
            samples[n] += (float)(amplitude * cos(2 * M_PI * l * n / period + l * l));
    }
}

static void assert_level_kept(enum codec_isa isa, double tolerance_db)
{
    struct clip heard = round_trip(isa, &input);
    const double ratio = frames_rms(&heard, SETTLED, 25) / frames_rms(&input, SETTLED, 25);
    assert_between(20 * log10(ratio), -tolerance_db, tolerance_db);
    clip_free(&heard);
}

static void assert_pitch_found(double period)
{
    FOR_EACH_ISA (isa) {
        struct frame_list list = encode(isa, &input);
        for (int n = 2; n < FRAMES; n++) {
            const struct imbe_codes codes = codes_of(&list.frames[n]);
            assert_between(imbe_period(codes.pitch) / period, 0.985, 1.015);
            assert_true(band_is_voiced(codes.voicing, 1));
            assert_int_equal(list.frames[n].bits[10] & 1, n % 2); /* the sync bit */
        }
        frame_list_free(&list);
        assert_level_kept(isa, 1.5);
    }
}

static void finds_every_pitch_even_without_its_fundamental(void **state)
{
    for (int step = 0; step <= 18; step++) {
        const double period = 20.2 * pow(1.104, step);
        make_vowel(period, 1 + step % 2);
        assert_pitch_found(period);
    }
}

static void noise_stays_unvoiced_and_keeps_its_level(void **state)
{
    uint64_t seed = 1;
    for (int n = 0; n < SAMPLES; n++)
        samples[n] = 2000 * white_noise(&seed);
    FOR_EACH_ISA (isa) {
        struct frame_list list = encode(isa, &input);
        int voiced_bands = 0; /* above the first, where the standard's test is lenient */
        for (int n = 0; n < FRAMES; n++)
            voiced_bands += __builtin_popcount(codes_of(&list.frames[n]).voicing & 0x7ff);
        assert_in_range(voiced_bands, 0, FRAMES / 2);
        frame_list_free(&list);
        assert_level_kept(isa, 1.5);
    }
}

static void tones_keep_their_level(void **state)
{
    static const double hertz[][2] = {{440, 0}, {1000, 0}, {1400, 0}, {770, 1336}};
    for (size_t kind = 0; kind < ARRAY_SIZE(hertz); kind++) {
        for (int n = 0; n < SAMPLES; n++) {
            const double angle = 2 * M_PI * n / CODEC_RATE;
            samples[n] =
                (float)(4000 * (sin(hertz[kind][0] * angle) + sin(hertz[kind][1] * angle)));
        }
        FOR_EACH_ISA (isa)
            assert_level_kept(isa, 3);
    }
}

static void silence_and_an_offset_are_quiet(void **state)
{
    for (int offset = 0; offset <= 2000; offset += 2000) {
        for (int n = 0; n < SAMPLES; n++)
            samples[n] = (float)offset;
        FOR_EACH_ISA (isa) {
            struct clip heard = round_trip(isa, &input);
            assert_between(frames_rms(&heard, SETTLED, 25), 0, 5);
            clip_free(&heard);
        }
    }
}

static void recovers_from_any_input(void **state)
{
    static const float hostile[] = {NAN, INFINITY, -FLT_MAX, 1e19f, 3e5f, FLT_MIN, 32767};
    for (size_t kind = 0; kind < ARRAY_SIZE(hostile); kind++) {
        make_vowel(50.25, 1);
        for (int n = 0; n < 4 * IMBE_SAMPLES; n += 1 + n % 3)
            samples[n] = n % 16 < 8 ? hostile[kind] : -hostile[kind];
        FOR_EACH_ISA (isa) {
            struct frame_list list = encode(isa, &input);
            for (int n = 0; n < FRAMES; n++) {
                const struct imbe_codes codes = codes_of(&list.frames[n]);
                assert_true(n < SETTLED || (codes.pitch == 61 && band_is_voiced(codes.voicing, 0)));
            }
            frame_list_free(&list);
            assert_level_kept(isa, 1.5);
        }
    }
}

static void packing_reverses_unpacking(void **state)
{
    uint64_t seed = 2;
    for (int round = 0; round < 5000; round++) {
        struct coded_frame frame;
        frame_randomise(&frame, FORMAT_IMBE, &seed);
        if (imbe_pitch_code(frame.bits) > IMBE_MAX_PITCH_CODE)
            continue;
        const struct imbe_codes codes = codes_of(&frame);
        uint8_t bits[IMBE_FRAME_SIZE];
        imbe_pack(bits, &codes, frame.bits[10] & 1);
        assert_memory_equal(bits, frame.bits, sizeof(bits));
    }
}

static void calls_are_independent(void **state)
{
    FOR_EACH_ISA (isa)
        assert_encoder_lanes_independent(encoder_for(isa), FORMAT_IMBE);
}

static void instruction_sets_agree(void **state)
{
    struct clip clip = speech_load(0, CODEC_RATE);
    struct frame_list plain = encode(ISA_BASELINE, &clip);
    struct clip expected = speech_decode(decoder_for(ISA_BASELINE), &plain);
    FOR_EACH_ISA (isa) {
        struct frame_list list = encode(isa, &clip);
        double same = 0;
        for (size_t n = 0; n < list.count; n++) {
            const struct imbe_codes a = codes_of(&plain.frames[n]), b = codes_of(&list.frames[n]);
            same +=
                a.pitch == b.pitch && a.voicing == b.voicing && abs((int)(a.gain - b.gain)) <= 1;
        }
        assert_between(same / (double)list.count, 0.95, 1);
        struct clip heard = speech_decode(decoder_for(isa), &plain);
        for (size_t n = 0; n < heard.count; n++)
            heard.samples[n] -= expected.samples[n];
        assert_between(frames_rms(&heard, 0, plain.count) / frames_rms(&expected, 0, plain.count),
                       0, 0.003);
        clip_free(&heard);
        frame_list_free(&list);
    }
    clip_free(&expected);
    frame_list_free(&plain);
    clip_free(&clip);
}

/* In phase, a low voice's harmonics would peak at seven times their RMS. */
static void decoded_voice_leaves_headroom(void **state)
{
    make_vowel(100, 1);
    struct clip heard = round_trip(codec_best_isa(), &input);
    float peak = 0;
    for (int n = SETTLED * IMBE_SAMPLES; n < 30 * IMBE_SAMPLES; n++)
        peak = fmaxf(peak, fabsf(heard.samples[n]));
    assert_between(peak / frames_rms(&heard, SETTLED, 20), 1, 4);
    clip_free(&heard);
}

struct agreement {
    double frames, gain_difference, gain_distance;
    double voiced_frames, same_pitch;
    double bands, same_voicing, more_voiced;
};

static void compare(struct agreement *sums, const struct imbe_codes *ours,
                    const struct imbe_codes *theirs)
{
    assert_false(!ours->voicing && ours->pitch >= 128 && ours->pitch <= 183);
    if (theirs->gain < 30) /* a pause */
        return;
    const double gain_db = 6.02 * (imbe_gain_levels[ours->gain] - imbe_gain_levels[theirs->gain]);
    sums->frames++;
    sums->gain_difference += gain_db;
    sums->gain_distance += fabs(gain_db);
    if (band_is_voiced(theirs->voicing, 0) && band_is_voiced(theirs->voicing, 1)) {
        sums->voiced_frames++;
        sums->same_pitch +=
            fabsf(imbe_period(ours->pitch) / imbe_period(theirs->pitch) - 1) < 0.05f;
    }
    for (int band = 0; band < imbe_bands(MIN(ours->harmonics, theirs->harmonics)); band++) {
        const int more =
            band_is_voiced(ours->voicing, band) - band_is_voiced(theirs->voicing, band);
        sums->bands++;
        sums->same_voicing += !more;
        sums->more_voiced += more;
    }
}

static void parameters_agree_with_op25(void **state)
{
    enum { LATER_FRAMES = 2, LATER_SAMPLES = 38 }; /* OP25's look-ahead, beyond ours */
    struct agreement sums = {0};
    for (unsigned index = 0; index < SPEECH_CLIPS; index++) {
        struct frame_list theirs = peer_frames(index);
        struct clip clip = speech_load(index, CODEC_RATE);
        memmove(clip.samples + LATER_SAMPLES, clip.samples,
                (clip.count - LATER_SAMPLES) * sizeof(float));
        struct frame_list ours = encode(codec_best_isa(), &clip);
        for (size_t n = 0; n < MIN(ours.count, theirs.count - LATER_FRAMES); n++) {
            const struct imbe_codes our_codes = codes_of(&ours.frames[n]);
            const struct imbe_codes their_codes = codes_of(&theirs.frames[n + LATER_FRAMES]);
            compare(&sums, &our_codes, &their_codes);
        }
        frame_list_free(&ours);
        frame_list_free(&theirs);
        clip_free(&clip);
    }
    print_message(
        "# same pitch %.3f, same voicing %.3f (%+.3f voiced), gain %+.2f dB, %.2f apart\n",
        sums.same_pitch / sums.voiced_frames, sums.same_voicing / sums.bands,
        sums.more_voiced / sums.bands, sums.gain_difference / sums.frames,
        sums.gain_distance / sums.frames);
    assert_between(sums.same_pitch / sums.voiced_frames, 0.9, 1);
    assert_between(sums.same_voicing / sums.bands, 0.78, 1);
    assert_between(sums.more_voiced / sums.bands, -0.1, 0.1);
    assert_between(sums.gain_difference / sums.frames, -1, 1);
    assert_between(sums.gain_distance / sums.frames, 0, 1.5);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(finds_every_pitch_even_without_its_fundamental),
        cmocka_unit_test(noise_stays_unvoiced_and_keeps_its_level),
        cmocka_unit_test(tones_keep_their_level),
        cmocka_unit_test(silence_and_an_offset_are_quiet),
        cmocka_unit_test(recovers_from_any_input),
        cmocka_unit_test(packing_reverses_unpacking),
        cmocka_unit_test(calls_are_independent),
        cmocka_unit_test(instruction_sets_agree),
        cmocka_unit_test(decoded_voice_leaves_headroom),
        cmocka_unit_test(parameters_agree_with_op25),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
