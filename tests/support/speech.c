#include "tests/support/speech.h"

#include <math.h>
#include <stdlib.h>

#include "codecs/amrwb/amrwb.h"

#define POCKETSPHINX(number)                                                                       \
    "/usr/share/pocketsphinx/test/data/librivox/sense_and_sensibility_01_austen_64kb-" number ".w" \
    "av"

enum { CALLS = CODEC_BATCH + 3, STEPS = 24, RANDOM_FRAMES = 300 };

const char *speech_path(unsigned index)
{
    static const char *const corpus[SPEECH_CLIPS] = {"speech/male-en.wav", "speech/female-en.wav",
                                                     "speech/male-it.wav", "speech/mixed-en.wav"};
    static const char *const packaged[SPEECH_CLIPS] = {POCKETSPHINX("0870"), POCKETSPHINX("0890"),
                                                       POCKETSPHINX("0920"), POCKETSPHINX("0930")};
    const char *folder = getenv("CROSSBAND_VECTORS");
    index %= SPEECH_CLIPS;
    return folder && *folder ? reference_path(corpus[index]) : packaged[index];
}

struct clip speech_load(unsigned index, unsigned rate)
{
    struct clip clip;
    MUST(clip_read(&clip, speech_path(index), rate, &error));
    return clip;
}

struct frame_list frames_load(const char *path)
{
    struct frame_list list;
    MUST(frame_list_read(&list, path, &error));
    return list;
}

struct frame_list speech_encode(const struct codec *encoder, enum codec_format format,
                                unsigned mode, const struct clip *clip)
{
    struct frame_list list;
    const struct encoding encoding = {encoder, format, mode, 0};
    codec_prepare_thread();
    MUST(coding_encode(&list, clip, &encoding, &error));
    return list;
}

struct clip speech_decode(const struct codec *decoder, const struct frame_list *list)
{
    struct clip clip;
    codec_prepare_thread();
    MUST(coding_decode(&clip, decoder, list, &error));
    return clip;
}

struct speech_quality speech_measure(const struct clip *source, const struct clip *heard)
{
    struct speech_quality quality;
    MUST(quality_measure(&quality, source, heard, &error));
    return quality;
}

double speech_rms(const struct clip *clip, size_t first, size_t count)
{
    assert_true(first + count <= clip->count);
    double energy = 0;
    for (size_t n = first; n < first + count; n++)
        energy += (double)clip->samples[n] * clip->samples[n];
    return sqrt(energy / (double)count);
}

void frame_randomise(struct coded_frame *frame, enum codec_format format, uint64_t *seed)
{
    *frame = (struct coded_frame){0};
    frame->size = format == FORMAT_IMBE ? IMBE_FRAME_SIZE : TETRA_FRAME_SIZE;
    if (format == FORMAT_AMRWB) {
        frame->type = seeded_random(seed) % AMRWB_MODES;
        frame->size = amrwb_frame_octets(frame->type);
    }
    for (unsigned n = 0; n < frame->size; n++)
        frame->bits[n] = (uint8_t)seeded_random(seed);
}

/* All that goes into or comes out of one job. */
struct step {
    struct coded_frame frame;
    float pcm[CODEC_MAX_SAMPLES];
};

struct script {
    struct step steps[CALLS][STEPS];
};

static struct codec_job job_for(void *state, struct step *step)
{
    return (struct codec_job){state, &step->frame, step->pcm};
}

static void run_in_shuffled_batches(const struct codec *codec, void *states[CALLS],
                                    struct script *script)
{
    uint64_t seed = 1;
    for (unsigned step = 0; step < STEPS; step++) {
        struct codec_job jobs[CALLS];
        for (unsigned call = 0; call < CALLS; call++) {
            const unsigned place = seeded_random(&seed) % (call + 1);
            if (place != call)
                jobs[call] = jobs[place];
            jobs[place] = job_for(states[call], &script->steps[call][step]);
        }
        const unsigned size = CODEC_BATCH - step % CODEC_BATCH;
        for (unsigned first = 0; first < CALLS; first += size)
            codec->run(jobs + first, MIN(size, CALLS - first));
    }
}

static void assert_script_independent(const struct codec *codec, struct script *alone)
{
    static struct script together;
    together = *alone;
    void *states[CALLS];
    codec_prepare_thread();
    for (unsigned call = 0; call < CALLS; call++) {
        MUST(states[call] = coding_create_state(codec, &error));
        for (unsigned step = 0; step < STEPS; step++) {
            const struct codec_job job = job_for(states[call], &alone->steps[call][step]);
            codec->run(&job, 1);
        }
        codec->reset(states[call]);
    }
    run_in_shuffled_batches(codec, states, &together);
    for (unsigned call = 0; call < CALLS; call++) {
        coding_destroy_state(codec, states[call]);
        for (unsigned step = 0; step < STEPS; step++) {
            const void *expected = &alone->steps[call][step], *got = &together.steps[call][step];
            if (memcmp(expected, got, sizeof(struct step)) != 0)
                fail_msg("%s: frame %u of call %u differs in a batch", codec->name, step, call);
        }
    }
}

void assert_encoder_lanes_independent(const struct codec *encoder, enum codec_format format)
{
    static struct script script;
    memset(&script, 0, sizeof(script));
    struct clip speech = speech_load(0, CODEC_RATE);
    const size_t samples = encoder->frame_samples;
    for (unsigned call = 0; call < CALLS; call++) {
        const float *pcm = speech.samples + (speech.count - STEPS * samples) * call / CALLS;
        for (unsigned n = 0; n < STEPS; n++) {
            struct step *step = &script.steps[call][n];
            memcpy(step->pcm, pcm + n * samples, samples * sizeof(float));
            step->frame.type = format == FORMAT_AMRWB ? (call + n / 8) % AMRWB_MODES : 0;
        }
    }
    clip_free(&speech);
    assert_script_independent(encoder, &script);
}

void assert_decoder_lanes_independent(const struct codec *decoder, const struct frame_list *speech)
{
    static struct script script;
    memset(&script, 0, sizeof(script));
    uint64_t seed = 2;
    for (unsigned call = 0; call < CALLS; call++) {
        for (unsigned n = 0; n < STEPS; n++) {
            struct coded_frame *frame = &script.steps[call][n].frame;
            *frame = speech->frames[(speech->count * call / CALLS + n) % speech->count];
            const unsigned fate = seeded_random(&seed) % 32;
            if (fate == FRAME_GOOD)
                frame_randomise(frame, speech->format, &seed);
            else if (fate <= FRAME_MUTED)
                frame->condition = fate;
        }
    }
    assert_script_independent(decoder, &script);
}

/* The decoded clip, once its samples are found to be within bounds. */
static struct clip decode_bounded(const struct codec *decoder, const struct frame_list *list)
{
    const struct clip clip = speech_decode(decoder, list);
    for (size_t n = 0; n < clip.count; n++)
        if (!(fabsf(clip.samples[n]) <= INT16_MAX))
            fail_msg("sample %zu is %g", n, clip.samples[n]);
    return clip;
}

void assert_decoder_bounded(const struct codec *decoder, const struct frame_list *list)
{
    struct clip clip = decode_bounded(decoder, list);
    clip_free(&clip);
}

void assert_decoder_recovers(const struct codec *decoder, const struct frame_list *speech)
{
    const size_t settling = CODEC_RATE / 2;
    const struct frame_list good = {speech->frames,
                                    MIN(speech->count, 3 * CODEC_RATE / decoder->frame_samples),
                                    speech->format};
    struct frame_list list;
    MUST(frame_list_create(&list, good.format, RANDOM_FRAMES + good.count, &error));
    uint64_t seed = 3;
    for (size_t n = 0; n < RANDOM_FRAMES; n++)
        frame_randomise(&list.frames[n], good.format, &seed);
    memcpy(list.frames + RANDOM_FRAMES, good.frames, good.count * sizeof(*good.frames));

    struct clip clean = speech_decode(decoder, &good);
    struct clip disturbed = decode_bounded(decoder, &list);
    const size_t count = clean.count - settling;
    const struct speech_quality quality = speech_measure(
        &(struct clip){clean.samples + settling, count, CODEC_RATE},
        &(struct clip){disturbed.samples + disturbed.count - count, count, CODEC_RATE});
    if (quality.stoi < 0.95 || fabs(quality.level_db) > 1)
        fail_msg("%s after random frames: STOI %.3f, level %.1f dB", decoder->name, quality.stoi,
                 quality.level_db);
    clip_free(&clean);
    clip_free(&disturbed);
    frame_list_free(&list);
}
