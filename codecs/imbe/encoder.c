/* The IMBE encoder: moves each call's samples and memory into a lane, and its model into bits. */
#include "base/util.h"
#include "codecs/dsp/batch.h"
#include "codecs/imbe/analysis.h"

/* A frame's window ends with the newest sample, and starts this far into the frame before. */
enum { HISTORY = 2 * IMBE_REACH - IMBE_SAMPLES, BEFORE_CENTRE = IMBE_REACH - HISTORY };

struct encoder {
    float history[HISTORY];
    struct imbe_envelope envelope;
    float track_period, track_trust, loudest;
    uint16_t voicing;
    bool sync;
};

static void load_signal(union imbe_block *signal, const struct codec_job *jobs, unsigned count)
{
    const struct lane_rows rows = lane_rows_of(jobs, count);
    vf *oldest = signal->samples + IMBE_FFT_SIZE - IMBE_REACH;
    lanes_load(oldest, rows.states, offsetof(struct encoder, history), HISTORY);
    lanes_load(oldest + HISTORY, rows.pcm, 0, BEFORE_CENTRE);
    lanes_load(signal->samples, rows.pcm, BEFORE_CENTRE * sizeof(float), IMBE_REACH);
    for (unsigned lane = 0; lane < count; lane++) {
        struct encoder *encoder = jobs[lane].state;
        for (int n = 0; n < HISTORY; n += LANES)
            vf_store(encoder->history + n, vf_load(jobs[lane].pcm + IMBE_SAMPLES - HISTORY + n));
    }
}

static void load_memory(struct imbe_memory *memory, const struct codec_job *jobs, unsigned count)
{
    for (unsigned lane = 0; lane < LANES; lane++) {
        const struct encoder *encoder = jobs[lane < count ? lane : 0].state;
        memory->track.period[lane] = encoder->track_period;
        memory->track.trust[lane] = encoder->track_trust;
        memory->loudest[lane] = encoder->loudest;
        memory->voicing[lane] = encoder->voicing;
    }
}

static void store_memory(struct encoder *encoder, const struct imbe_memory *memory, unsigned lane)
{
    encoder->track_period = memory->track.period[lane];
    encoder->track_trust = memory->track.trust[lane];
    encoder->loudest = memory->loudest[lane];
    encoder->voicing = memory->voicing[lane];
}

static void write_frame(struct coded_frame *frame, struct encoder *encoder,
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
    load_memory(&memory, jobs, count);
    load_signal(&signal, jobs, count);
    imbe_analyse(&analysis, &memory, &signal);

    float(*targets)[IMBE_ROW] = (float(*)[IMBE_ROW])signal.samples;
    void *rows[LANES];
    for (int lane = 0; lane < LANES; lane++)
        rows[lane] = targets[lane];
    lanes_store(rows, 0, analysis.levels, ROUND_UP(analysis.most_harmonics, LANES));

    struct imbe_codes codes[LANES];
    struct imbe_envelope *envelopes[LANES];
    for (unsigned lane = 0; lane < count; lane++) {
        struct encoder *encoder = jobs[lane].state;
        store_memory(encoder, &memory, lane);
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
    *(struct encoder *)state = (struct encoder){.track_period = 100, .loudest = 100000};
}

const struct codec ISA_NAME(imbe_encoder) = {
    .name = "imbe_encode",
    .frame_samples = IMBE_SAMPLES,
    .delay_samples = IMBE_REACH,
    .state_size = ROUND_UP(sizeof(struct encoder), CODEC_STATE_ALIGN),
    .reset = reset,
    .run = encode,
};
