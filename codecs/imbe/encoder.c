/* The IMBE encoder: moves each call's samples and memory into a lane, and its model into bits. */
#include "base/prefetch.h"
#include "codecs/dsp/batch.h"
#include "codecs/imbe/analysis.h"

/* A frame's window ends with the newest sample, and starts this far into the frame before. */
enum { HISTORY = 2 * IMBE_REACH - IMBE_SAMPLES, BEFORE_CENTRE = IMBE_REACH - HISTORY };

struct imbe_encoder_state {
    float history[HISTORY];
    float shortfall[IMBE_PITCH_ZONES];
    struct imbe_envelope envelope;
    float loudest;
    uint16_t voicing;
    bool sync;
};

/* `count` samples from `offset` octets into each row, and `first` samples into the window. */
static void load_windowed(union imbe_block *signal, int first, void *const rows[LANES],
                          size_t offset, int count)
{
    vf *out = signal->samples + (first - IMBE_REACH + IMBE_FFT_SIZE) % IMBE_FFT_SIZE;
    for (int done = 0; done < count; done += LANES) {
        vf square[LANES];
        lanes_load(square, rows, offset + done * sizeof(float), LANES);
#pragma GCC unroll 16
        for (int n = 0; n < LANES; n++)
            out[done + n] = square[n] * imbe_analysis_window[first + done + n];
    }
}

static void load_signal(union imbe_block *signal, const struct lane_rows *rows, unsigned count)
{
    load_windowed(signal, 0, rows->states, offsetof(struct imbe_encoder_state, history), HISTORY);
    load_windowed(signal, HISTORY, rows->pcm, 0, BEFORE_CENTRE);
    load_windowed(signal, IMBE_REACH, rows->pcm, BEFORE_CENTRE * sizeof(float), IMBE_REACH);
#pragma GCC unroll 32
    for (int n = IMBE_REACH; n < IMBE_FFT_SIZE - IMBE_REACH; n++)
        signal->samples[n] = vf_splat(0);
    for (unsigned lane = 0; lane < count; lane++) {
        struct imbe_encoder_state *encoder = rows->states[lane];
        prefetch_range(&encoder->envelope, sizeof(encoder->envelope));
        const float *newest = (const float *)rows->pcm[lane] + IMBE_SAMPLES - HISTORY;
#pragma GCC unroll 16
        for (int n = 0; n < HISTORY; n += LANES)
            vf_store(encoder->history + n, vf_load(newest + n));
    }
}

static void load_memory(struct imbe_memory *memory, const struct lane_rows *rows)
{
    lanes_load(memory->track.shortfall, rows->states,
               offsetof(struct imbe_encoder_state, shortfall), IMBE_PITCH_ZONES);
    for (unsigned lane = 0; lane < LANES; lane++) {
        const struct imbe_encoder_state *encoder = rows->states[lane];
        memory->loudest[lane] = encoder->loudest;
        memory->voicing[lane] = encoder->voicing;
    }
}

static void store_memory(const struct lane_rows *rows, const struct imbe_memory *memory,
                         unsigned count)
{
    lanes_store(rows->states, offsetof(struct imbe_encoder_state, shortfall),
                memory->track.shortfall, IMBE_PITCH_ZONES);
    for (unsigned lane = 0; lane < count; lane++) {
        struct imbe_encoder_state *encoder = rows->states[lane];
        encoder->loudest = memory->loudest[lane];
        encoder->voicing = memory->voicing[lane];
    }
}

static void write_frame(struct coded_frame *frame, struct imbe_encoder_state *encoder,
                        const struct imbe_codes *codes)
{
    *frame = (struct coded_frame){.size = IMBE_FRAME_SIZE, .condition = FRAME_GOOD};
    imbe_pack(frame->bits, codes, encoder->sync);
    encoder->sync = !encoder->sync;
}

static void encode_lanes(const struct codec_job *jobs, unsigned count)
{
    struct imbe_memory memory;
    union imbe_block signal;
    struct imbe_analysis analysis;
    const struct lane_rows calls = lane_rows_of(jobs, count);
    load_memory(&memory, &calls);
    load_signal(&signal, &calls, count);
    imbe_analyse(&analysis, &memory, &signal);
    store_memory(&calls, &memory, count);

    float(*targets)[IMBE_ROW] = (float(*)[IMBE_ROW])signal.samples;
    void *rows[LANES];
    for (int lane = 0; lane < LANES; lane++)
        rows[lane] = targets[lane];
    lanes_store(rows, 0, analysis.levels, ROUND_UP(analysis.most_harmonics, LANES));

    struct imbe_codes codes[LANES];
    struct imbe_envelope *envelopes[LANES];
    for (unsigned lane = 0; lane < count; lane++) {
        struct imbe_encoder_state *encoder = jobs[lane].state;
        codes[lane].pitch = analysis.pitch[lane];
        codes[lane].harmonics = analysis.harmonics[lane];
        codes[lane].voicing = memory.voicing[lane];
        envelopes[lane] = &encoder->envelope;
    }
    imbe_encode_envelopes(envelopes, codes, targets, count);
    for (unsigned lane = 0; lane < count; lane++)
        write_frame(jobs[lane].frame, jobs[lane].state, &codes[lane]);
}

static void encode(const struct codec_job *jobs, unsigned count)
{
    run_by_lanes(encode_lanes, jobs, count);
}

static void reset(void *state)
{
    *(struct imbe_encoder_state *)state = (struct imbe_encoder_state){.loudest = 100000};
}

const struct codec ISA_NAME(imbe_encoder) = {
    .name = "imbe_encode",
    .frame_samples = IMBE_SAMPLES,
    .delay_samples = IMBE_REACH,
    .state_size = ROUND_UP(sizeof(struct imbe_encoder_state), CODEC_STATE_ALIGN),
    .reset = reset,
    .run = encode,
};
