/* From the bits of each frame to its plan (TS 26.190 clause 6.1). */
#include "base/prefetch.h"
#include "codecs/amrwb/decoder/batch.h"
#include "codecs/amrwb/fields.h"

enum { PAYLOAD_WORDS = 16, MAX_SEVERITY = 6, SEVERITY_AFTER_NOISE = 5 };
_Static_assert(sizeof(struct coded_frame) == 4 * PAYLOAD_WORDS, "frames are loaded whole");

KERNEL enum frame_class classify(const struct coded_frame *frame)
{
    const bool good = frame->condition == FRAME_GOOD;
    if (!good && frame->condition != FRAME_DAMAGED)
        return CLASS_LOST;
    if (frame->type < AMRWB_MODES)
        return good ? CLASS_GOOD : CLASS_BAD;
    if (frame->type != AMRWB_SID)
        return frame->type == AMRWB_SPEECH_LOST ? CLASS_LOST : CLASS_NO_DATA;
    if (!good)
        return CLASS_SID_BAD;
    return amrwb_sid_is_update(frame->bits) ? CLASS_SID_UPDATE : CLASS_SID_FIRST;
}

/* Adds one mode's bits to the fields. `lanes` is all ones where a frame has that mode. */
static void unpack_mode(vu fields[AMRWB_FIELDS], const vf payload[PAYLOAD_WORDS], unsigned mode,
                        vu lanes)
{
    const struct amrwb_bit *order = amrwb_bit_order[mode];
    const int bits = (int)amrwb_frame_bits(mode);
    for (int first = 0; first < bits; first += 32) {
        const vu word = (vu)payload[first / 32] & lanes;
#pragma GCC unroll 32
        for (int n = 0; n < 32; n++) {
            if (first + n >= bits)
                break;
            const struct amrwb_bit *place = &order[first + n];
            fields[place->field] |= (word >> (n ^ 7) & 1) << place->bit;
        }
    }
}

static void unpack(struct amrwb_decoder_batch *batch)
{
    void *frames[LANES];
    vi mode_of_lane;
    unsigned modes = 0;
    for (unsigned lane = 0; lane < LANES; lane++) {
        struct coded_frame *frame = frames[lane] =
            batch->jobs[lane < batch->count ? lane : 0].frame;
        mode_of_lane[lane] = classify(frame) <= CLASS_BAD ? frame->type : AMRWB_MODES;
        modes |= 1u << mode_of_lane[lane];
    }
    vf payload[PAYLOAD_WORDS];
    lanes_load(payload, frames, 0, PAYLOAD_WORDS);
    memset(batch->fields, 0, sizeof(batch->fields));
    for (int mode = 0; mode < AMRWB_MODES; mode++)
        if (modes >> mode & 1)
            unpack_mode(batch->fields, payload, mode, (vu)(mode_of_lane == mode));
}

/* The two stages' codebook rows, side by side. */
struct isf_rows {
    float first[AMRWB_ORDER], second[AMRWB_ORDER];
};

#define COPY_ROW(to, codebook, index) memcpy(to, (codebook)[index], sizeof(*(codebook)))

KERNEL void look_up_isf(struct isf_rows *rows, const vu *index, int lane, int mode)
{
    COPY_ROW(rows->first, amrwb_isf_stage1_low, index[0][lane]);
    COPY_ROW(rows->first + 9, amrwb_isf_stage1_high, index[1][lane]);
    if (mode == AMRWB_6K60) {
        COPY_ROW(rows->second, amrwb_isf36_a, index[2][lane]);
        COPY_ROW(rows->second + 5, amrwb_isf36_b, index[3][lane]);
        COPY_ROW(rows->second + 9, amrwb_isf36_c, index[4][lane]);
    } else {
        COPY_ROW(rows->second, amrwb_isf46_a, index[2][lane]);
        COPY_ROW(rows->second + 3, amrwb_isf46_b, index[3][lane]);
        COPY_ROW(rows->second + 6, amrwb_isf46_c, index[4][lane]);
        COPY_ROW(rows->second + 9, amrwb_isf46_d, index[5][lane]);
        COPY_ROW(rows->second + 12, amrwb_isf46_e, index[6][lane]);
    }
}

KERNEL void predict_isf(float *isf, float *last_residual, const struct isf_rows *rows)
{
    for (int i = 0; i < AMRWB_ORDER; i += LANES) {
        const vf residual = vf_load(rows->first + i) + vf_load(rows->second + i);
        const vf predicted = vf_floor(vf_load(last_residual + i) * (10923 / 32768.0f));
        vf_store(isf + i, vf_load(amrwb_isf_mean + i) + residual + predicted);
        vf_store(last_residual + i, residual);
    }
}

KERNEL void decode_lags(struct frame_plan *plan, const vu *fields, int lane, int mode)
{
    int base = 0;
#pragma GCC unroll 4
    for (int n = 0; n < AMRWB_SUBFRAMES; n++)
        plan->lag[n] = amrwb_lag_quarters((int)fields[AMRWB_FIELD(n, AMRWB_LAG)][lane],
                                          amrwb_modes[mode].lag_bits[n], &base);
}

/* Also keeps the lists that concealment draws on. */
KERNEL void decode_gains(struct amrwb_decoder_state *state, struct frame_plan *plan,
                         const vu *fields, int lane)
{
    const float quiet_level = 100, loudest_level = 4096;
    const struct amrwb_gain *gains = amrwb_gains(plan->mode);
    const float *row_roots = amrwb_correction_roots[plan->mode > AMRWB_8K85];
    struct loss_state *loss = &state->loss;
    float roots[GAIN_PREDICTOR_ORDER];
    memcpy(roots, state->correction_roots, sizeof(roots));
    loss->good_pitch_gains[0] = loss->good_pitch_gains[AMRWB_SUBFRAMES];
    loss->pitch_gains[0] = loss->pitch_gains[AMRWB_SUBFRAMES];
    loss->levels[0] = loss->levels[AMRWB_SUBFRAMES];
    loss->good_lags[0] = loss->good_lags[AMRWB_SUBFRAMES];
#pragma GCC unroll 4
    for (int n = 0; n < AMRWB_SUBFRAMES; n++) {
        const uint32_t row = fields[AMRWB_FIELD(n, AMRWB_GAIN)][lane];
        float level = gains[row].correction * AMRWB_PREDICTED_LEVEL(roots);
        push_correction_root(roots, row_roots[row]);
        if (loss->previous_bad && level > quiet_level)
            level = MIN(level, 1.25f * loss->good_level);
        plan->level[n] = level;
        loss->levels[n + 1] = loss->good_level = MIN(level, loudest_level);
        plan->pitch_gain[n] = loss->good_pitch_gains[n + 1] = loss->pitch_gains[n + 1] =
            gains[row].pitch;
        loss->good_lags[n + 1] = plan->lag[n];
    }
    memcpy(state->correction_roots, roots, sizeof(roots));
}

KERNEL void plan_good_frame(struct amrwb_decoder_state *state, struct frame_plan *plan,
                            const vu *fields, int lane)
{
    struct loss_state *loss = &state->loss;
    loss->severity /= 2;
    if (state->noise.condition != NOISE_OFF) {
        loss->severity = SEVERITY_AFTER_NOISE;
        loss->previous_bad = state->noise.condition == NOISE_MUTED;
    }
    noise_note_speech(&state->noise);
    count_up(&loss->unvoiced_frames);
    count_up(&state->noise.unvoiced_frames);
    if (fields[AMRWB_VAD][lane])
        loss->unvoiced_frames = state->noise.unvoiced_frames = 0;

    struct isf_rows rows;
    look_up_isf(&rows, fields + AMRWB_ISF, lane, plan->mode);
    decode_lags(plan, fields, lane, plan->mode);
    decode_gains(state, plan, fields, lane);
    predict_isf(plan->isf, state->isf_residual, &rows);
    loss->previous_bad = false;
}

static void plan_bad_frame(struct amrwb_decoder_state *state, struct frame_plan *plan,
                           const vu *fields, int lane, enum frame_class class)
{
    state->loss.severity = MIN(state->loss.severity + 1, MAX_SEVERITY);
    state->loss.previous_bad = true;
    if (state->noise.unvoiced_frames > 0)
        count_up(&state->noise.unvoiced_frames);
    plan->kind = class == CLASS_BAD ? KIND_SPEECH : KIND_LOST;
    decode_lags(plan, fields, lane, plan->mode);
    amrwb_conceal(state, plan);
}

void decoder_plan_frames(struct amrwb_decoder_batch *batch)
{
    unpack(batch);
    batch->speech_lanes = batch->low_rate_lanes = 0;
    for (int lane = 0; lane < (int)batch->count; lane++) {
        struct amrwb_decoder_state *state = batch->jobs[lane].state;
        const struct coded_frame *frame = batch->jobs[lane].frame;
        prefetch_range(state->excitation, sizeof(state->excitation));
        const enum frame_class class = classify(frame);
        if (class <= CLASS_BAD)
            state->mode = frame->type;
        struct frame_plan *plan = &batch->plans[lane];
        *plan = (struct frame_plan){.restart = state->restarting, .mode = state->mode};
        if (class == CLASS_GOOD)
            plan_good_frame(state, plan, batch->fields, lane);
        else if (!amrwb_plan_noise(state, frame, class, plan))
            plan_bad_frame(state, plan, batch->fields, lane, class);
        else
            continue;
        batch->speech_lanes |= 1u << lane;
        batch->low_rate_lanes |= (unsigned)(plan->mode <= AMRWB_8K85) << lane;
    }
}
