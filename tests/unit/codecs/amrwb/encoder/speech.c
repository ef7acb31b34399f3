/* Speech through the encoder and opencore, beside the same through vo-amrwbenc. */
#include <math.h>

#include "tests/unit/codecs/amrwb/encoder/coding.h"

enum { EXCERPT = 5 * CODEC_RATE / 2, CHANGING = AMRWB_MODES };

/* A part of each recording, the last with white noise 15 dB down. */
static struct clip talkers(void)
{
    struct clip all;
    struct error error;
    assert_true(clip_create(&all, SPEECH_CLIPS * EXCERPT, CODEC_RATE, &error));
    for (unsigned n = 0; n < SPEECH_CLIPS; n++) {
        struct clip clip = speech_load(n, CODEC_RATE);
        assert_true(clip.count >= CODEC_RATE / 2 + EXCERPT);
        memcpy(all.samples + n * EXCERPT, clip.samples + CODEC_RATE / 2, EXCERPT * sizeof(float));
        clip_free(&clip);
    }
    uint64_t seed = 1;
    const double peak = 0.308 * speech_rms(&all, all.count - EXCERPT, EXCERPT);
    for (size_t n = all.count - EXCERPT; n < all.count; n++)
        all.samples[n] += (float)(peak * (seeded_random(&seed) * 0x1p-31 - 1));
    return all;
}

/* What a perfect codec would give half a sample later, as opencore's delay ends in a half. Encoder
 * and decoder each have the high-pass of TS 26.190 5.1, whose phase matters here. */
static struct clip ideal_output(const struct clip *source)
{
    struct clip ideal;
    struct error error;
    assert_true(clip_create(&ideal, source->count, CODEC_RATE, &error));
    for (size_t n = 3; n + 2 < source->count; n++) {
        const float *at = source->samples + n;
        ideal.samples[n] =
            (150 * (at[-1] + at[0]) - 25 * (at[-2] + at[1]) + 3 * (at[-3] + at[2])) / 256;
    }
    for (int pass = 0; pass < 2; pass++) {
        double last = 0, older = 0;
        for (size_t n = 0; n < ideal.count; n++) {
            const double now = ideal.samples[n] + 1.9661902 * last - 0.9668113 * older;
            ideal.samples[n] = (float)(0.9832504 * (now - 2 * last + older));
            older = last;
            last = now;
        }
    }
    return ideal;
}

/* The mean in decibels over the frames that are not silent. It measures the waveform, so it also
 * shows whether the encoder's stated delay is right. */
static double segmental_snr(const struct clip *source, const struct clip *heard,
                            const struct codec *encoder)
{
    const unsigned delay = encoder->delay_samples + libraries().decoder->delay_samples;
    struct clip ideal = ideal_output(source);
    double total = 0, frames = 0;
    for (size_t first = 0; first + AMRWB_PCM_SAMPLES + delay <= source->count;
         first += AMRWB_PCM_SAMPLES) {
        const double level = speech_rms(&ideal, first, AMRWB_PCM_SAMPLES);
        double noise = 0;
        for (size_t n = first; n < first + AMRWB_PCM_SAMPLES; n++)
            noise += pow(ideal.samples[n] - heard->samples[n + delay], 2) / AMRWB_PCM_SAMPLES;
        if (level > 100) {
            total += 10 * log10(level * level / noise);
            frames++;
        }
    }
    clip_free(&ideal);
    return total / frames;
}

/* STOI is slow under the sanitizers, so there it covers two modes at one instruction set. */
static bool judges_intelligibility(enum codec_isa isa, unsigned mode)
{
#ifdef __SANITIZE_ADDRESS__
    return isa == codec_best_isa() && (mode == AMRWB_6K60 || mode == AMRWB_12K65);
#else
    return true;
#endif
}

struct score {
    double snr, stoi;
};

static struct score library_score(const struct clip *source, unsigned mode)
{
    struct frame_list list = speech_encode(libraries().encoder, FORMAT_AMRWB, mode, source);
    struct clip heard = speech_decode(libraries().decoder, &list);
    struct score score = {.snr = segmental_snr(source, &heard, libraries().encoder)};
    if (judges_intelligibility(codec_best_isa(), mode))
        score.stoi = speech_measure(source, &heard).stoi;
    clip_free(&heard);
    frame_list_free(&list);
    return score;
}

static void assert_as_good(enum codec_isa isa, const struct coded_call *call, struct score theirs)
{
    const double snr = segmental_snr(call->input, &call->heard, our_encoder(isa));
    if (snr < theirs.snr - 1)
        fail_msg("%s, mode %u: SNR %.2f for %.2f dB", codec_isa_names[isa], call->mode, snr,
                 theirs.snr);
    if (!judges_intelligibility(isa, call->mode))
        return;
    const struct speech_quality ours = speech_measure(call->input, &call->heard);
    if (ours.stoi < theirs.stoi - 0.005 || fabs(ours.level_db) > 1.5)
        fail_msg("%s, mode %u: STOI %.4f for %.4f, level %.1f dB", codec_isa_names[isa], call->mode,
                 ours.stoi, theirs.stoi, ours.level_db);
}

static void every_mode_is_as_good_as_the_library(void **unused)
{
    struct clip source = talkers();
    struct score theirs[CHANGING + 1];
    for (unsigned mode = 0; mode < AMRWB_MODES; mode++)
        theirs[mode] = library_score(&source, mode);
    assert_true(theirs[AMRWB_12K65].snr > 8);
    theirs[CHANGING] = theirs[AMRWB_8K85];
    FOR_EACH_ISA (isa) {
        struct coded_call calls[CHANGING + 1];
        for (unsigned mode = 0; mode <= CHANGING; mode++)
            calls[mode] = (struct coded_call){.input = &source, .mode = mode};
        carry_calls(our_encoder(isa), calls, CHANGING + 1);
        for (unsigned mode = 0; mode <= CHANGING; mode++) {
            assert_as_good(isa, &calls[mode], theirs[mode]);
            clip_free(&calls[mode].heard);
        }
    }
    clip_free(&source);
}

static void radio_speech_reaches_the_phone(void **unused)
{
    static const char *const files[SPEECH_CLIPS] = {
        "vectors/p25/vocoder/male-en.imbe", "vectors/p25/vocoder/female-en.imbe",
        "vectors/p25/vocoder/male-it.imbe", "vectors/p25/vocoder/mixed-en.imbe"};
    FOR_EACH_ISA (isa) {
        if (!judges_intelligibility(isa, AMRWB_12K65))
            continue;
        const struct codec *imbe = codec_select(FORMAT_IMBE, ENGINE_VECTOR, isa).decoder;
        struct clip vocoded[SPEECH_CLIPS];
        struct coded_call calls[SPEECH_CLIPS];
        for (unsigned n = 0; n < SPEECH_CLIPS; n++) {
            struct frame_list radio = frames_load(reference_path(files[n]));
            vocoded[n] = speech_decode(imbe, &radio);
            calls[n] = (struct coded_call){.input = &vocoded[n], .mode = AMRWB_12K65};
            frame_list_free(&radio);
        }
        carry_calls(our_encoder(isa), calls, SPEECH_CLIPS);
        double mean = 0;
        for (unsigned n = 0; n < SPEECH_CLIPS; n++) {
            struct clip source = speech_load(n, CODEC_RATE);
            const struct speech_quality quality = speech_measure(&source, &calls[n].heard);
            assert_true(fabs(quality.level_db) < 2);
            mean += quality.stoi / SPEECH_CLIPS;
            clip_free(&source);
            clip_free(&calls[n].heard);
            clip_free(&vocoded[n]);
        }
        if (mean < 0.899)
            fail_msg("%s: STOI %.4f", codec_isa_names[isa], mean);
    }
}

static void lanes_are_independent_and_reset_is_complete(void **unused)
{
    FOR_EACH_ISA (isa)
        assert_encoder_lanes_independent(our_encoder(isa), FORMAT_AMRWB);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(every_mode_is_as_good_as_the_library),
        cmocka_unit_test(radio_speech_reaches_the_phone),
        cmocka_unit_test(lanes_are_independent_and_reset_is_complete),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
