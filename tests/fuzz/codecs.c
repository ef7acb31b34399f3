/* The decoders on any bits, and the encoders on what comes of those. Each frame of an input has an
 * octet for its type and condition, and then its bits. The last octet also picks the encoder, and
 * now and then the reference engine, whose guards read the bits too. */
#include <math.h>

#include "codecs/amrwb/amrwb.h"
#include "lib/proto/audio/coding.h"
#include "tests/fuzz/fuzz.h"

enum { MAX_FRAMES = 24, MAX_ENCODED = 3, CONDITION_SHIFT = 4, REFERENCE_FROM = 0xe0 };

struct codec_pair __real_codec_select(enum codec_format format, enum codec_engine engine,
                                      enum codec_isa isa);
struct codec_pair __wrap_codec_select(enum codec_format of, enum codec_engine engine,
                                      enum codec_isa isa);

static enum codec_format format;

static uint8_t frame_size(enum codec_format of, unsigned type)
{
    return of == FORMAT_AMRWB  ? amrwb_frame_octets(type)
           : of == FORMAT_IMBE ? IMBE_FRAME_SIZE
                               : TETRA_FRAME_SIZE;
}

/* Returns the octets that it took, or 0 for a frame that no payload parser would pass on. */
static size_t take_frame(const uint8_t *input, size_t size, struct coded_frame *frame)
{
    const uint8_t type = format == FORMAT_AMRWB ? input[0] % AMRWB_FRAME_TYPES : 0;
    *frame = (struct coded_frame){.size = frame_size(format, type),
                                  .type = type,
                                  .condition = input[0] >> CONDITION_SHIFT & 3,
                                  .errors = format == FORMAT_IMBE ? input[0] & 15 : 0};
    if (amrwb_type_is_reserved(type) || frame->size >= size)
        return 0;
    memcpy(frame->bits, input + 1, frame->size);
    return 1 + frame->size;
}

static void encode(enum codec_format to, unsigned mode, struct codec_job speech, unsigned samples)
{
    const struct codec *encoder = __real_codec_select(to, ENGINE_VECTOR, ISA_AVX2).encoder;
    speech.state = memory_checked(coding_create_state(encoder, &fuzz_error));
    const unsigned count = MIN(samples / encoder->frame_samples, MAX_ENCODED);
    const unsigned skipped = samples - count * encoder->frame_samples;
    speech.pcm += skipped;
    for (unsigned i = 0; i < count; i++) {
        struct coded_frame frame = {.type = to == FORMAT_AMRWB ? mode : 0};
        speech.frame = &frame;
        encoder->run(&speech, 1);
        REQUIRE(frame.size == frame_size(to, frame.type));
        speech.pcm += encoder->frame_samples;
    }
    coding_destroy_state(encoder, speech.state);
}

static bool run(const uint8_t *input, size_t size)
{
    static float pcm[MAX_FRAMES * CODEC_MAX_SAMPLES];
    const unsigned choice = size ? input[size - 1] : 0;
    const enum codec_engine engine = choice >= REFERENCE_FROM ? ENGINE_REFERENCE : ENGINE_VECTOR;
    const struct codec *decoder = __real_codec_select(format, engine, ISA_AVX2).decoder;
    void *state = memory_checked(coding_create_state(decoder, &fuzz_error));
    unsigned samples = 0;
    struct coded_frame frame;
    for (size_t at = 0, taken, n = 0;
         n < MAX_FRAMES && at < size && (taken = take_frame(input + at, size - at, &frame));
         at += taken, n++, samples += decoder->frame_samples)
        decoder->run(&(struct codec_job){state, &frame, pcm + samples}, 1);
    coding_destroy_state(decoder, state);
    for (unsigned i = 0; i < samples; i++)
        REQUIRE(fabsf(pcm[i]) <= 32767); /* which a NaN is not */
    if (samples)
        encode(format == FORMAT_AMRWB ? FORMAT_IMBE + choice % 2 : FORMAT_AMRWB,
               choice % AMRWB_MODES, (struct codec_job){.pcm = pcm}, samples);
    return samples;
}

static void prepare(enum codec_format chosen)
{
    format = chosen;
    codec_prepare_thread();
    for (unsigned type = 0; type <= AMRWB_SID; type++) {
        uint8_t seed[4 * (1 + CODED_FRAME_MAX)];
        const size_t step = 1 + frame_size(format, type);
        for (size_t i = 0; i < 4 * step; i++)
            seed[i] = i % step ? (uint8_t)(i * i * 37 + type * 11) : type;
        fuzz_seed(seed, 4 * step);
    }
}

static void prepare_amrwb(void)
{
    prepare(FORMAT_AMRWB);
}

static void prepare_imbe(void)
{
    prepare(FORMAT_IMBE);
}

static void prepare_tetra(void)
{
    prepare(FORMAT_TETRA);
}

const struct fuzz_target amrwb_target = {run, prepare_amrwb};
const struct fuzz_target imbe_target = {run, prepare_imbe};
const struct fuzz_target tetra_target = {run, prepare_tetra};

/* The other targets get codecs that do no arithmetic, which would take nearly all of their time.
 * These check what a real one relies on. */

static void check_frames(const struct codec_job *jobs, unsigned count, enum codec_format of)
{
    for (const struct codec_job *job = jobs; job < jobs + count; job++) {
        const struct coded_frame *frame = job->frame;
        REQUIRE(frame->condition <= FRAME_MUTED);
        if (frame->condition <= FRAME_DAMAGED)
            REQUIRE(frame->type < AMRWB_FRAME_TYPES && !amrwb_type_is_reserved(frame->type) &&
                    frame->size == frame_size(of, frame->type));
        const unsigned samples = of == FORMAT_TETRA ? CODEC_MAX_SAMPLES : AMRWB_PCM_SAMPLES;
        memset(job->pcm, 0, samples * sizeof(*job->pcm));
    }
}

static void fill_frames(const struct codec_job *jobs, unsigned count, enum codec_format of)
{
    for (const struct codec_job *job = jobs; job < jobs + count; job++) {
        const uint8_t type = of == FORMAT_AMRWB ? job->frame->type : 0;
        REQUIRE(type < AMRWB_MODES);
        *job->frame = (struct coded_frame){.size = frame_size(of, type), .type = type};
    }
}

#define HOLLOW(name, action, of)                                                                   \
    static void name(const struct codec_job *jobs, unsigned count)                                 \
    {                                                                                              \
        action(jobs, count, of);                                                                   \
    }
HOLLOW(check_amrwb, check_frames, FORMAT_AMRWB)
HOLLOW(check_imbe, check_frames, FORMAT_IMBE)
HOLLOW(check_tetra, check_frames, FORMAT_TETRA)
HOLLOW(fill_amrwb, fill_frames, FORMAT_AMRWB)
HOLLOW(fill_imbe, fill_frames, FORMAT_IMBE)
HOLLOW(fill_tetra, fill_frames, FORMAT_TETRA)

struct codec_pair __wrap_codec_select(enum codec_format of, enum codec_engine engine,
                                      enum codec_isa isa)
{
    static void (*const runs[FORMAT_COUNT][2])(const struct codec_job *, unsigned) = {
        {check_amrwb, fill_amrwb}, {check_imbe, fill_imbe}, {check_tetra, fill_tetra}};
    static struct codec hollow[FORMAT_COUNT][2];
    const struct codec_pair real = __real_codec_select(of, ENGINE_VECTOR, ISA_AVX2);
    hollow[of][0] = *real.decoder;
    hollow[of][1] = *real.encoder;
    for (unsigned i = 0; i < 2; i++)
        hollow[of][i].run = runs[of][i];
    return (struct codec_pair){&hollow[of][0], &hollow[of][1]};
}
