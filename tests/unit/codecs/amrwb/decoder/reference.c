/* The reference engine: its resamplers, its reset, and the guards around the two libraries. */
#include <math.h>
#include <stdlib.h>

#include "codecs/amrwb/tables.h"
#include "tests/support/speech.h"

static struct codec_pair reference(enum codec_isa isa)
{
    return codec_select(FORMAT_AMRWB, ENGINE_REFERENCE, isa);
}

static struct frame_list encode(const struct clip *clip, unsigned mode)
{
    return speech_encode(reference(codec_best_isa()).encoder, FORMAT_AMRWB, mode, clip);
}

static struct clip decode(const struct frame_list *list)
{
    return speech_decode(reference(codec_best_isa()).decoder, list);
}

static struct clip speech;
static struct frame_list coded;

static int load_speech(void **unused)
{
    speech = speech_load(0, CODEC_RATE);
    speech.count = 5 * CODEC_RATE;
    coded = encode(&speech, AMRWB_12K65);
    return 0;
}

static int free_speech(void **unused)
{
    clip_free(&speech);
    frame_list_free(&coded);
    return 0;
}

static void speech_comes_through_after_the_stated_delay(void **unused)
{
    const struct codec_pair pair = reference(codec_best_isa());
    struct clip heard = decode(&coded);
    const struct speech_quality quality = speech_measure(&speech, &heard);
    assert_true(quality.stoi > 0.95);
    assert_true(fabs(quality.level_db) < 1);
    const double stated_ms = (pair.encoder->delay_samples + pair.decoder->delay_samples) / 8.0;
    assert_true(fabs(quality.delay_ms - stated_ms) <= 1);
    clip_free(&heard);
}

static void lanes_are_independent_and_reset_is_complete(void **unused)
{
    FOR_EACH_ISA (isa) {
        assert_encoder_lanes_independent(reference(isa).encoder, FORMAT_AMRWB);
        assert_decoder_lanes_independent(reference(isa).decoder, &coded);
    }
}

static void recovers_from_random_bits(void **unused)
{
    assert_decoder_recovers(reference(codec_best_isa()).decoder, &coded);
}

static void an_early_sid_first_is_not_loud(void **unused)
{
    for (size_t before = 0; before <= 10; before++) {
        struct coded_frame frames[16];
        for (size_t n = 0; n < ARRAY_SIZE(frames); n++)
            frames[n] = n < before ? coded.frames[n] : (struct coded_frame){.type = AMRWB_NO_DATA};
        if (before == 10) /* a homing frame makes it early again */
            memcpy(frames[9].bits, amrwb_homing_frames[AMRWB_12K65], AMRWB_MAX_OCTETS);
        frames[before] = (struct coded_frame){.type = AMRWB_SID, .size = 5};
        struct clip heard = decode(&(struct frame_list){frames, ARRAY_SIZE(frames), FORMAT_AMRWB});
        assert_true(speech_rms(&heard, 11 * AMRWB_PCM_SAMPLES, 5 * AMRWB_PCM_SAMPLES) < 200);
        clip_free(&heard);
    }
}

static struct clip decode_with_gaps(enum frame_condition condition)
{
    struct frame_list list = encode(&speech, AMRWB_12K65);
    uint64_t seed = 1;
    for (size_t n = 5; n < list.count; n += 10) {
        frame_randomise(&list.frames[n], FORMAT_AMRWB, &seed);
        list.frames[n].condition = condition;
    }
    struct clip heard = decode(&list);
    frame_list_free(&list);
    return heard;
}

static void lost_and_damaged_frames_are_concealed(void **unused)
{
    struct clip clean = decode(&coded);
    struct clip lost = decode_with_gaps(FRAME_LOST), damaged = decode_with_gaps(FRAME_DAMAGED);
    assert_memory_equal(lost.samples, damaged.samples, lost.count * sizeof(float));
    double change_db = 0;
    int gaps = 0;
    for (size_t late = 5 * 160 + 100; late + 60 < lost.count; late += 1600, gaps++)
        change_db += 20 * log10(speech_rms(&lost, late, 60) / speech_rms(&clean, late, 60));
    print_message("late in a gap: %.1f dB; STOI %.3f\n", change_db / gaps,
                  speech_measure(&speech, &lost).stoi);
    assert_true(change_db / gaps > -12 && change_db / gaps < 0);
    clip_free(&clean);
    clip_free(&lost);
    clip_free(&damaged);
}

static void a_steady_vowel_does_not_run_away(void **unused)
{
    static const double pitches[] = {100, 125, 147, 233};
    struct clip vowel;
    struct error error;
    assert_true(clip_create(&vowel, 6 * CODEC_RATE, CODEC_RATE, &error));
    for (size_t pitch = 0; pitch < ARRAY_SIZE(pitches); pitch++) {
        const double step = 2 * M_PI * pitches[pitch] / CODEC_RATE;
        memset(vowel.samples, 0, vowel.count * sizeof(float));
        for (int harmonic = 1; harmonic * pitches[pitch] < 3400; harmonic++)
            for (size_t n = 0; n < vowel.count; n++)
                vowel.samples[n] += 3000 * sin(harmonic * step * (double)n) / harmonic;
        for (unsigned mode = AMRWB_6K60; mode <= AMRWB_12K65; mode++) {
            struct frame_list list = encode(&vowel, mode);
            struct clip heard = decode(&list);
            const double gain = speech_rms(&heard, vowel.count - CODEC_RATE, CODEC_RATE) /
                                speech_rms(&vowel, 0, CODEC_RATE);
            if (fabs(20 * log10(gain)) > 2)
                fail_msg("%g Hz in mode %u: gain %.2f", pitches[pitch], mode, gain);
            clip_free(&heard);
            frame_list_free(&list);
        }
    }
    clip_free(&vowel);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(speech_comes_through_after_the_stated_delay),
        cmocka_unit_test(lanes_are_independent_and_reset_is_complete),
        cmocka_unit_test(recovers_from_random_bits),
        cmocka_unit_test(an_early_sid_first_is_not_loud),
        cmocka_unit_test(lost_and_damaged_frames_are_concealed),
        cmocka_unit_test(a_steady_vowel_does_not_run_away),
    };
    return cmocka_run_group_tests(tests, load_speech, free_speech);
}
