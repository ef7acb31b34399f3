/* The TETRA decoder against ETSI's fixed-point one, and on frames that are bad, muted or random. */
#include <stdlib.h>

#include "codecs/tetra/frame.h"
#include "tests/unit/codecs/tetra/tetra.h"

static void assert_matches(const struct frame_list *frames, const char *name, double least_db)
{
    struct clip expected;
    MUST(clip_read(&expected, vector_path(name, "dec.wav"), CODEC_RATE, &error));
    FOR_EACH_ISA (isa) {
        struct clip heard = speech_decode(tetra(isa).decoder, frames);
        assert_int_equal(heard.count, expected.count);
        const double snr = snr_db(&expected, &heard, 0, 0);
        print_message("%s with %s: %.1f dB\n", name, codec_isa_names[isa], snr);
        assert_true(snr >= least_db);
        clip_free(&heard);
    }
    clip_free(&expected);
}

static void matches_the_fixed_point_decoder(void **unused)
{
    static const struct {
        const char *name;
        double least_db;
    } vectors[] = {{"female-en", 35}, {"male-en", 35}, {"corners", 28}, {"hello-tetra", 18}};
    for (size_t n = 0; n < ARRAY_SIZE(vectors); n++) {
        struct frame_list frames = frames_load(vector_path(vectors[n].name, "tetra"));
        assert_matches(&frames, vectors[n].name, vectors[n].least_db);
        frame_list_free(&frames);
    }
}

static void conceals_as_the_fixed_point_decoder(void **unused)
{
    static const unsigned runs[][2] = {{20, 20},   {41, 42},   {70, 72},   {100, 100}, {102, 102},
                                       {104, 104}, {106, 106}, {140, 155}, {200, 200}, {217, 217},
                                       {234, 234}, {251, 251}, {268, 268}, {285, 285}};
    struct frame_list frames = frames_load(vector_path("male-it", "tetra"));
    uint64_t seed = 1;
    for (size_t run = 0; run < ARRAY_SIZE(runs); run++) {
        for (unsigned n = runs[run][0]; n <= runs[run][1]; n++) {
            frame_randomise(&frames.frames[n], FORMAT_TETRA, &seed);
            frames.frames[n].condition = n % 2 ? FRAME_LOST : FRAME_DAMAGED;
        }
    }
    assert_matches(&frames, "male-it.bad", 35);
    frame_list_free(&frames);
}

static void reads_the_fields_of_a_known_frame(void **unused)
{
    struct coded_frame frame = {0};
    hex_octets("0d4c4ba8c9002687b5e3f1e88d927083f080", frame.bits, sizeof(frame.bits));
    assert_int_equal(tetra_read_field(&frame, FIELD_LSP), 13);
    assert_int_equal(tetra_read_field(&frame, FIELD_LSP + 1), 152);
    assert_int_equal(tetra_read_field(&frame, FIELD_LSP + 2), 302);
    const vi first = vi_splat(tetra_read_field(&frame, FIELD_SUBFRAME));
    assert_int_equal(first_delay(first >> DELAY_BIT)[0], 3 * 74 - 1);
    const vi last = vi_splat(tetra_read_field(&frame, FIELD_SUBFRAME + 3));
    const int positions[TETRA_PULSES] = {15, 3, 13, 39};
    for (int pulse = 0; pulse < TETRA_PULSES; pulse++)
        assert_int_equal(pulse_position(last, pulse)[0], positions[pulse]);
    for (int index = 0; index < 256; index++)
        assert_int_equal(first_delay_index(first_delay(vi_splat(index)))[0], index);
}

static struct frame_list some_speech(void)
{
    struct clip speech = speech_load(0, CODEC_RATE);
    const struct frame_list frames = tetra_encode(codec_best_isa(), &speech);
    clip_free(&speech);
    return frames;
}

/* The frames before `first` must be silent, and the rest as if the stream began there. */
static void assert_starts_afresh(enum codec_isa isa, const struct frame_list *frames,
                                 size_t silent_from, size_t first)
{
    const struct frame_list rest = {frames->frames + first, frames->count - first, FORMAT_TETRA};
    struct clip heard = speech_decode(tetra(isa).decoder, frames);
    struct clip expected = speech_decode(tetra(isa).decoder, &rest);
    assert_true(speech_rms(&heard, silent_from, first * TETRA_SAMPLES - silent_from) == 0);
    assert_memory_equal(heard.samples + first * TETRA_SAMPLES, expected.samples,
                        expected.count * sizeof(float));
    clip_free(&heard);
    clip_free(&expected);
}

static void bad_frames_at_the_start_are_silent(void **unused)
{
    struct frame_list frames = some_speech();
    frames.frames[0].condition = FRAME_DAMAGED;
    frames.frames[1].condition = FRAME_LOST;
    FOR_EACH_ISA (isa)
        assert_starts_afresh(isa, &frames, 0, 2);
    frame_list_free(&frames);
}

static size_t loudest_frame(const struct clip *clip)
{
    size_t loudest = 0;
    for (size_t n = 0; n + 10 < clip->count / TETRA_SAMPLES; n++)
        if (speech_rms(clip, n * TETRA_SAMPLES, TETRA_SAMPLES) >
            speech_rms(clip, loudest * TETRA_SAMPLES, TETRA_SAMPLES))
            loudest = n;
    return loudest;
}

static void a_muted_frame_fades_out_in_10_ms(void **unused)
{
    struct frame_list frames = some_speech();
    struct clip whole = speech_decode(tetra(ISA_BASELINE).decoder, &frames);
    const size_t muted = loudest_frame(&whole), start = muted * TETRA_SAMPLES;
    frames.frames[muted].condition = frames.frames[muted + 1].condition = FRAME_MUTED;
    frames.frames[muted + 2].condition = FRAME_LOST;
    FOR_EACH_ISA (isa) {
        struct clip heard = speech_decode(tetra(isa).decoder, &frames);
        assert_true(speech_rms(&heard, start, 40) > 0.1 * speech_rms(&whole, start - 40, 40));
        assert_true(speech_rms(&heard, start + 72, 8) < 0.2 * speech_rms(&heard, start, 72));
        assert_starts_afresh(isa, &frames, start + CODEC_RATE / 100, muted + 3);
        clip_free(&heard);
    }
    clip_free(&whole);
    frame_list_free(&frames);
}

static void any_lane_and_any_bits(void **unused)
{
    struct frame_list frames = some_speech();
    FOR_EACH_ISA (isa) {
        assert_decoder_lanes_independent(tetra(isa).decoder, &frames);
        assert_decoder_recovers(tetra(isa).decoder, &frames);
    }
    frame_list_free(&frames);
}

/* Random frames seldom hold one extreme for long. A repeated one does. */
static void a_repeated_frame_stays_bounded(void **unused)
{
    enum { REPEATS = 20, FRAMES = 100 * REPEATS };
    struct frame_list frames;
    uint64_t seed = 3;
    MUST(frame_list_create(&frames, FORMAT_TETRA, FRAMES, &error));
    for (size_t n = 0; n < FRAMES; n++) {
        if (n % REPEATS == 0)
            frame_randomise(&frames.frames[n], FORMAT_TETRA, &seed);
        else
            frames.frames[n] = frames.frames[n - 1];
        if (n < REPEATS)
            memset(frames.frames[n].bits, 0xff, TETRA_FRAME_SIZE);
    }
    FOR_EACH_ISA (isa)
        assert_decoder_bounded(tetra(isa).decoder, &frames);
    frame_list_free(&frames);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(matches_the_fixed_point_decoder),
        cmocka_unit_test(conceals_as_the_fixed_point_decoder),
        cmocka_unit_test(reads_the_fields_of_a_known_frame),
        cmocka_unit_test(bad_frames_at_the_start_are_silent),
        cmocka_unit_test(a_muted_frame_fades_out_in_10_ms),
        cmocka_unit_test(any_lane_and_any_bits),
        cmocka_unit_test(a_repeated_frame_stays_bounded),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
