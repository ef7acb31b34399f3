/* The reference engine behind the batch interface: the libraries, with vector resamplers. */
#include "base/util.h"
#include "codecs/amrwb/reference.h"
#include "codecs/dsp/batch.h"
#include "codecs/dsp/halfband.h"

/* The libraries' own delays, in samples at 16 kHz. */
enum { DECODER_DELAY = 15, ENCODER_DELAY = 80 };

struct decoder {
    float history[HALFBAND_DOWN_HISTORY];
    struct reference_decoder reference;
};

struct reference_lane {
    float history[HALFBAND_UP_HISTORY];
    struct reference_encoder reference;
};

static bool open_decoder(void *state)
{
    return reference_decoder_open(&((struct decoder *)state)->reference);
}

static void close_decoder(void *state)
{
    reference_decoder_close(&((struct decoder *)state)->reference);
}

static void reset_decoder(void *state)
{
    struct decoder *decoder = state;
    memset(decoder->history, 0, sizeof(decoder->history));
    reference_decoder_reset(&decoder->reference);
}

static void decode_lanes(const struct codec_job *jobs, unsigned count)
{
    const struct lane_rows rows = lane_rows_of(jobs, count);
    vf buffer[HALFBAND_DOWN_HISTORY + AMRWB_FRAME_TICKS] = {0}, narrow[AMRWB_PCM_SAMPLES];
    vf *wide = buffer + HALFBAND_DOWN_HISTORY;
    for (unsigned lane = 0; lane < count; lane++) {
        struct decoder *decoder = jobs[lane].state;
        int16_t pcm[AMRWB_FRAME_TICKS];
        reference_decode(&decoder->reference, jobs[lane].frame, pcm);
        for (int n = 0; n < AMRWB_FRAME_TICKS; n++)
            wide[n][lane] = pcm[n];
    }
    lanes_load(buffer, rows.states, offsetof(struct decoder, history), HALFBAND_DOWN_HISTORY);
    halfband_down(narrow, wide, AMRWB_PCM_SAMPLES);
    for (int n = 0; n < AMRWB_PCM_SAMPLES; n++)
        narrow[n] = vf_clamp(narrow[n], -INT16_MAX, INT16_MAX);
    lanes_store(rows.states, offsetof(struct decoder, history), buffer + AMRWB_FRAME_TICKS,
                HALFBAND_DOWN_HISTORY);
    lanes_store(rows.pcm, 0, narrow, AMRWB_PCM_SAMPLES);
}

static void decode(const struct codec_job *jobs, unsigned count)
{
    run_by_lanes(decode_lanes, jobs, count);
}

static bool open_encoder(void *state)
{
    return reference_encoder_open(&((struct reference_lane *)state)->reference);
}

static void close_encoder(void *state)
{
    reference_encoder_close(&((struct reference_lane *)state)->reference);
}

static void reset_encoder(void *state)
{
    struct reference_lane *encoder = state;
    memset(encoder->history, 0, sizeof(encoder->history));
    reference_encoder_reset(&encoder->reference);
}

static void encode_lanes(const struct codec_job *jobs, unsigned count)
{
    const struct lane_rows rows = lane_rows_of(jobs, count);
    vf narrow[HALFBAND_UP_HISTORY + AMRWB_PCM_SAMPLES], wide[AMRWB_FRAME_TICKS];
    lanes_load(narrow, rows.states, offsetof(struct reference_lane, history), HALFBAND_UP_HISTORY);
    lanes_load(narrow + HALFBAND_UP_HISTORY, rows.pcm, 0, AMRWB_PCM_SAMPLES);
    lanes_store(rows.states, offsetof(struct reference_lane, history), narrow + AMRWB_PCM_SAMPLES,
                HALFBAND_UP_HISTORY);
    halfband_up(wide, narrow + HALFBAND_UP_HISTORY, AMRWB_PCM_SAMPLES);
    vi rounded[AMRWB_FRAME_TICKS];
    for (int n = 0; n < AMRWB_FRAME_TICKS; n++)
        rounded[n] = vf_to_int(vf_clamp(wide[n], -INT16_MAX, INT16_MAX));
    for (unsigned lane = 0; lane < count; lane++) {
        struct reference_lane *encoder = jobs[lane].state;
        int16_t pcm[AMRWB_FRAME_TICKS];
        for (int n = 0; n < AMRWB_FRAME_TICKS; n++)
            pcm[n] = (int16_t)rounded[n][lane];
        reference_encode(&encoder->reference, pcm, jobs[lane].frame);
    }
}

static void encode(const struct codec_job *jobs, unsigned count)
{
    run_by_lanes(encode_lanes, jobs, count);
}

const struct codec ISA_NAME(amrwb_reference_decoder) = {
    .name = "amrwb_reference_decode",
    .frame_samples = AMRWB_PCM_SAMPLES,
    .delay_samples = (DECODER_DELAY + HALFBAND_DOWN_DELAY) / 2,
    .state_size = sizeof(struct decoder),
    .open = open_decoder,
    .close = close_decoder,
    .reset = reset_decoder,
    .run = decode,
};

const struct codec ISA_NAME(amrwb_reference_encoder) = {
    .name = "amrwb_reference_encode",
    .frame_samples = AMRWB_PCM_SAMPLES,
    .delay_samples = (ENCODER_DELAY + HALFBAND_UP_DELAY) / 2,
    .state_size = sizeof(struct reference_lane),
    .open = open_encoder,
    .close = close_encoder,
    .reset = reset_encoder,
    .run = encode,
};
