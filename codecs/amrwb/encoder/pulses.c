/* The search of the algebraic codebook (TS 26.190 5.8).
 *
 * Each step puts one pulse where it removes most weighted error, on any track that has room. Every
 * few steps the pulses' common gain is fitted anew. Once all are placed, the first eight are lifted
 * one by one and placed again.
 *
 * Each call has its own positions, so this stage alone runs along the subframe and not across
 * calls. It takes the calls in turn, one step each, so that their latencies overlap. */
#include "codecs/amrwb/encoder/batch.h"
#include "codecs/amrwb/encoder/pulse_index.h"
#include "codecs/dsp/short_vector.h"

enum {
    POSITIONS = AMRWB_SUBFRAME,
    ECHO_SPAN = POSITIONS / 2, /* the periodicity filter repeats no later pulse */
    REFIT_STEPS = 4,
    SECOND_STEPS = 8,
    /* Fixed-point scales, which leave room for an echo of 0.85 on top. */
    MATCH_PEAK = 12000,
    OVERLAP_UNIT = 16384,
    LEAST_GAIN = 256,
    GREATEST_GAIN = 30000,
    ECHO = 27853,     /* 0.85 in Q15 */
    ECHO_COST = 6963, /* times an echo and a gain: half of the energy that the echo adds */
};

/* Until the first refit, by mode. At MATCH_PEAK a pulse would take half of the greatest match. */
static const int16_t first_gains[AMRWB_MODES] = {20400, 15600, 11000, 11000, 10000,
                                                 10000, 10000, 10000, 10000};

static const int16_t position_numbers[POSITIONS] = {
    0,  1,  2,  3,  4,  5,  6,  7,  8,  9,  10, 11, 12, 13, 14, 15, 16, 17, 18, 19, 20, 21,
    22, 23, 24, 25, 26, 27, 28, 29, 30, 31, 32, 33, 34, 35, 36, 37, 38, 39, 40, 41, 42, 43,
    44, 45, 46, 47, 48, 49, 50, 51, 52, 53, 54, 55, 56, 57, 58, 59, 60, 61, 62, 63};

/* A pulse that is yet to be taken from the target. */
struct move {
    const int16_t *overlap; /* with each position */
    uint32_t gain;          /* with its sign, in both halves */
};

/* One call's search. Reads at a distance of `period` may run on into the next member; `echo` is
 * zero wherever they do. */
struct amrwb_search {
    /* A unit pulse's weighted product with a sample at each distance, from -POSITIONS: first for
     * a lone pulse, then for one with an echo. */
    alignas(CACHE_LINE) int16_t overlap[2][2 * POSITIONS];
    int16_t match[POSITIONS];     /* of a pulse at each position with the target */
    int16_t remaining[POSITIONS]; /* the same, with the placed pulses taken from the target */
    int16_t echo[ECHO_SPAN];      /* ECHO where a pulse has one */
    int16_t echo_cost[ECHO_SPAN];
    int16_t before_placed[ECHO_SPAN]; /* zeros */
    int16_t placed[POSITIONS];        /* the sum of the pulses at each position */
    vs keys;                          /* the least is the best position for the next pulse */
    struct move placing, lifting;
    uint32_t gains[2]; /* of 1 and -1, in Q15 of `overlap`, in both halves */
    unsigned period;   /* of the echo, at most POSITIONS */
    int pulse_count;
    const uint8_t *track_pulses;
    unsigned track_mask;       /* of a position */
    uint64_t room;             /* in 16 bits for each position modulo 4: pulses yet to be placed */
    const uint64_t *room_unit; /* what a pulse takes from that, by track */
    pulse_list tracks[AMRWB_TRACKS];
};

/* What the adaptive vector leaves of the target, through the tilt filter backwards. */
static void store_match(void *const searches[LANES], const struct amrwb_subframe *subframe, vf tilt)
{
    const vf gain =
        fitted_pitch_gain(subframe, subframe->adaptive_match, subframe->adaptive_energy);
    vf match[POSITIONS], words[POSITIONS / 2], later = {0};
#pragma GCC unroll 4
    for (int n = POSITIONS - 1; n >= 0; n--) {
        const vf left = subframe->target[n] - gain * subframe->weighted_adaptive[n];
        match[n] = left - tilt * later;
        later = left;
    }
    const vf scale = (float)MATCH_PEAK / vf_peak(match, POSITIONS);
#pragma GCC unroll 4
    for (int n = 0; n < POSITIONS; n += 2)
        words[n / 2] = vf_to_pair(match[n], match[n + 1], scale);
    lanes_store(searches, offsetof(struct amrwb_search, match), words, POSITIONS / 2);
}

KERNEL vf tap_at(const vf weighting[REACH], int k)
{
    return k < REACH ? weighting[k] : vf_splat(0);
}

/* R through the tilt filter both ways. Returns the weighted energy of a lone pulse. */
static vf store_overlap(void *const searches[LANES], const vf weighting[REACH], vf tilt)
{
    enum { SIDE = POSITIONS / 2 };
    const vf centre = 1.0f + tilt * tilt;
    const vf energy = centre * weighting[0] - 2.0f * tilt * weighting[1];
    const vf scale = (float)OVERLAP_UNIT / energy;
    vf words[SIDE];
    vu nearer = (vu)vi_splat(OVERLAP_UNIT);
#pragma GCC unroll 32
    for (int k = 1; k <= SIDE; k++) {
        const vf beside = tap_at(weighting, k - 1) + tap_at(weighting, k + 1);
        const vu further = vf_to_short(centre * tap_at(weighting, k) - tilt * beside, scale);
        if (k % 2)
            words[(SIDE + k) / 2] = (vf)vu_pair(nearer, further);
        else
            words[(SIDE - k) / 2] = (vf)vu_pair(further, nearer);
        nearer = further;
    }
    lanes_store(searches, offsetof(struct amrwb_search, overlap[0][POSITIONS - SIDE]), words, SIDE);
    return energy;
}

/* Completes both overlap tables, and adds each position's echo to its match. */
KERNEL void apply_periodicity(struct amrwb_search *search)
{
    int16_t *lone = search->overlap[0] + POSITIONS, *echoed = search->overlap[1] + POSITIONS;
#pragma GCC unroll 4
    for (int k = 0; k < ECHO_SPAN; k += SHORTS) {
        vs_store(echoed - POSITIONS + k, vs_splat(0));
        vs_store(echoed - ECHO_SPAN + k, vs_load(lone - ECHO_SPAN + k));
        const vs early = vs_load(position_numbers + k) < vs_splat(POSITIONS - search->period);
        const vs echo = early & vs_splat(ECHO);
        const vs repeated = vs_scale(vs_load(search->match + k + search->period), echo);
        vs_store(search->echo + k, echo);
        vs_store(search->match + k, vs_add(vs_load(search->match + k), repeated));
    }
#pragma GCC unroll 8
    for (int k = 0; k < POSITIONS; k += SHORTS) {
        const vs repeated = vs_scale(vs_load(lone + k - search->period), vs_splat(ECHO));
        vs_store(echoed + k, vs_add(vs_load(lone + k), repeated));
        vs_store(search->remaining + k, vs_load(search->match + k));
    }
}

KERNEL void clear_search(struct amrwb_search *search)
{
#pragma GCC unroll 4
    for (int k = 0; k < ECHO_SPAN; k += SHORTS) {
        vs_store(search->overlap[0] + k, vs_splat(0));
        vs_store(search->overlap[0] + POSITIONS + ECHO_SPAN + k, vs_splat(0));
        vs_store(search->remaining + k, vs_splat(0));
        vs_store(search->before_placed + k, vs_splat(0));
        vs_store(search->placed + k, vs_splat(0));
        vs_store(search->placed + ECHO_SPAN + k, vs_splat(0));
    }
}

/* 6.60 kbit/s has two tracks, each on two of the four interleaved sets of positions. */
KERNEL void set_tracks(struct amrwb_search *search, int mode)
{
    static const uint64_t units[2][AMRWB_TRACKS] = {
        {1, 1ull << 16, 1ull << 32, 1ull << 48},
        {0x100000001, 0x100000001 << 16},
    };
    const uint64_t *unit = search->room_unit = units[mode == AMRWB_6K60];
    const uint8_t *pulses = search->track_pulses = amrwb_modes[mode].pulses;
    search->room =
        pulses[0] * unit[0] + pulses[1] * unit[1] + pulses[2] * unit[2] + pulses[3] * unit[3];
    search->pulse_count = pulses[0] + pulses[1] + pulses[2] + pulses[3];
    search->track_mask = mode == AMRWB_6K60 ? 1 : 3;
    memset(search->tracks, 0, sizeof(search->tracks));
}

/* A key holds the benefit of a pulse, inverted, above its position. The greatest key marks a
 * position that is ruled out. */
KERNEL vs rank_positions(const struct amrwb_search *search, bool empty_only)
{
    const vs greatest = vs_splat(INT16_MAX);
    vs least = {0};
#pragma GCC unroll 8
    for (int k = 0; k < POSITIONS; k += SHORTS) {
        vs benefit = vs_abs(vs_load(search->remaining + k));
        if (k < ECHO_SPAN)
            benefit = vs_reduce(benefit, vs_load(search->echo_cost + k));
        vs key = (~benefit & (INT16_MAX & -POSITIONS)) | vs_load(position_numbers + k);
        if (empty_only)
            key |= (vs_load(search->placed + k) != 0) & greatest;
        least = k > 0 ? vs_min(least, key) : key;
    }
    return least | ((vs_repeat(search->room) == 0) & greatest);
}

KERNEL struct move note_pulse(struct amrwb_search *search, unsigned position, bool negative)
{
    const bool echoed = position + search->period < POSITIONS;
    search->placed[position] += 1 - 2 * negative;
    return (struct move){search->overlap[echoed] + POSITIONS - position, search->gains[negative]};
}

KERNEL void choose_pulse(struct amrwb_search *search)
{
    unsigned position = (unsigned)vs_least(search->keys) % POSITIONS;
    /* No index can express a pulse that cancels another. */
    if (__builtin_expect(search->placed[position] * (search->remaining[position] | 1) < 0, false))
        position = (unsigned)vs_least(rank_positions(search, true)) % POSITIONS;
    const bool negative = search->remaining[position] < 0;
    const unsigned track = position & search->track_mask;
    search->room -= search->room_unit[track];
    search->tracks[track] = pulse_list_add(search->tracks[track], position, negative);
    search->placing = note_pulse(search, position, negative);
}

KERNEL void take_pulse(struct amrwb_search *search, struct move move)
{
    const int16_t *overlap = move.overlap, *later = overlap + search->period;
    const vs gain = (vs)vi_splat((int32_t)move.gain);
    vs rows[POSITIONS / SHORTS];
#pragma GCC unroll 8
    for (int k = 0; k < POSITIONS; k += SHORTS) {
        rows[k / SHORTS] = vs_load(overlap + k);
        if (k < ECHO_SPAN)
            rows[k / SHORTS] =
                vs_add(rows[k / SHORTS], vs_scale(vs_load(later + k), vs_load(search->echo + k)));
    }
#pragma GCC unroll 8
    for (int k = 0; k < POSITIONS; k += SHORTS)
        vs_store(search->remaining + k,
                 vs_subtract(vs_load(search->remaining + k), vs_scale(rows[k / SHORTS], gain)));
}

/* Runs the steps from `first` up to the next refit, for every call that has them. Choosing and
 * taking go round the calls separately: short chains of work overlap, and long ones do not. */
static void run_steps(struct amrwb_search *searches, unsigned count, int first)
{
    const struct amrwb_search *end = searches + count;
    for (struct amrwb_search *search = searches; search < end; search++)
        search->keys = rank_positions(search, false);
    for (int step = first; step < first + REFIT_STEPS; step++) {
        for (struct amrwb_search *search = searches; search < end; search++)
            if (step < search->pulse_count)
                choose_pulse(search);
        for (struct amrwb_search *search = searches; search < end; search++) {
            if (step >= search->pulse_count)
                continue;
            take_pulse(search, search->placing);
            if (step + 1 < first + REFIT_STEPS)
                search->keys = rank_positions(search, false);
        }
    }
}

/* Lifts the oldest pulse of a track, by placing its opposite. */
KERNEL void lift_pulse(struct amrwb_search *search, unsigned track)
{
    const unsigned newer_bits = 8 * (search->track_pulses[track] - 1);
    const pulse_list pulse = search->tracks[track] >> newer_bits;
    search->lifting = note_pulse(search, pulse >> 1, !(pulse & 1));
    search->tracks[track] ^= pulse << newer_bits;
    search->room = search->room_unit[track];
}

/* Each step places the pulse that the one before lifted, and lifts the next. */
static void place_again(struct amrwb_search *searches, unsigned count)
{
    const struct amrwb_search *end = searches + count;
    for (int step = 0; step <= SECOND_STEPS; step++) {
        for (struct amrwb_search *search = searches; search < end; search++) {
            if (step > 0 && step <= search->pulse_count)
                choose_pulse(search);
            if (step < MIN(search->pulse_count, SECOND_STEPS))
                lift_pulse(search, step % AMRWB_TRACKS);
        }
        for (struct amrwb_search *search = searches; search < end; search++) {
            if (step > 0 && step <= search->pulse_count)
                take_pulse(search, search->placing);
            if (step < MIN(search->pulse_count, SECOND_STEPS)) {
                take_pulse(search, search->lifting);
                search->keys = rank_positions(search, false);
            }
        }
    }
}

struct fit {
    vf match; /* of the placed pulses with the target */
    vf taken; /* their weighted energy, times their gain */
};

static struct fit measure_fit(const struct amrwb_search *searches, unsigned count)
{
    vf matches[LANES], remainders[LANES];
    for (unsigned lane = 0; lane < LANES; lane++) {
        const struct amrwb_search *search = &searches[lane < count ? lane : 0];
        vi match = {0}, remaining = {0};
#pragma GCC unroll 8
        for (int k = 0; k < POSITIONS; k += SHORTS) {
            const vs placed = vs_load(search->placed + k);
            match += vs_multiply_pairs(placed, vs_load(search->match + k));
            remaining += vs_multiply_pairs(placed, vs_load(search->remaining + k));
        }
        matches[lane] = vf_from_int(match);
        remainders[lane] = vf_from_int(remaining);
    }
    const vf match = lanes_sum(matches);
    return (struct fit){match, vf_max(match - lanes_sum(remainders), vf_splat(1))};
}

KERNEL void set_gain(struct amrwb_search *search, int gain)
{
    search->gains[0] = 0x10001u * (uint16_t)gain;
    search->gains[1] = 0x10001u * (uint16_t)-gain;
    const vs cost = vs_splat(gain * ECHO_COST / 32768);
#pragma GCC unroll 4
    for (int k = 0; k < ECHO_SPAN; k += SHORTS)
        vs_store(search->echo_cost + k, vs_scale(vs_load(search->echo + k), cost));
}

/* Returns the gains, new in `lanes`. Pulses yet to come will share the work, so a partial set takes
 * less than its best gain. `progress` is the part of the set that is placed. */
static vf refit_gains(struct amrwb_search *searches, unsigned count, vf gain, vf progress,
                      vmask lanes)
{
    const struct fit fit = measure_fit(searches, count);
    const vf wanted = vf_clamp((0.6f + 0.45f * progress) * fit.match / fit.taken, 0.5f, 1.99f);
    const vf refitted = vf_select(lanes, vf_clamp(wanted * gain, LEAST_GAIN, GREATEST_GAIN), gain);
    const vi gains = vf_to_int(refitted);
    const vi changes = vf_to_int(32768.0f * (gain - refitted) / gain);
    for (unsigned lane = 0; lane < count; lane++) {
        struct amrwb_search *search = &searches[lane];
        set_gain(search, gains[lane]);
#pragma GCC unroll 8
        for (int k = 0; k < POSITIONS; k += SHORTS) {
            const vs remaining = vs_load(search->remaining + k);
            const vs taken = vs_subtract(vs_load(search->match + k), remaining);
            vs_store(search->remaining + k,
                     vs_add(remaining, vs_scale(taken, vs_splat(changes[lane]))));
        }
    }
    return vf_from_int(gains);
}

/* Returns the weighted energy of the pulses, in units of a lone pulse's. */
static vf run_searches(struct amrwb_search *searches, const struct amrwb_encoder_batch *batch,
                       vi lag)
{
    vf pulse_counts = vf_splat(1), gain = vf_splat(LEAST_GAIN);
    int most_pulses = 0;
    for (unsigned lane = 0; lane < batch->count; lane++) {
        struct amrwb_search *search = &searches[lane];
        search->period = MIN((lag[lane] + 1) / 4, POSITIONS);
        set_tracks(search, batch->mode[lane]);
        apply_periodicity(search);
        set_gain(search, first_gains[batch->mode[lane]]);
        gain[lane] = first_gains[batch->mode[lane]];
        pulse_counts[lane] = (float)search->pulse_count;
        most_pulses = MAX(most_pulses, search->pulse_count);
    }
    run_steps(searches, batch->count, 0);
    for (int done = REFIT_STEPS; done < most_pulses; done += REFIT_STEPS) {
        const vf progress = (float)done / pulse_counts;
        gain = refit_gains(searches, batch->count, gain, progress, vf_less(progress, vf_splat(1)));
        run_steps(searches, batch->count, done);
    }
    const vmask all = vf_less(vf_splat(0), gain);
    gain = refit_gains(searches, batch->count, gain, vf_splat(1), all);
    place_again(searches, batch->count);
    return measure_fit(searches, batch->count).taken * (32768.0f / OVERLAP_UNIT) / gain;
}

/* Adds the echoes in place, in twentieths, which is exact. */
KERNEL void add_echoes(struct amrwb_search *search)
{
    const int16_t *placed =
        (const int16_t *)((char *)search + offsetof(struct amrwb_search, placed));
#pragma GCC unroll 8
    for (int k = POSITIONS - SHORTS; k >= 0; k -= SHORTS) {
        vs code = vs_load(placed + k) * 20;
        if (k >= ECHO_SPAN)
            code += vs_load(placed + k - search->period) * 17;
        vs_store(search->placed + k, code);
    }
}

static void load_code(vf code[POSITIONS], void *const searches[LANES], vf tilt)
{
    vf words[POSITIONS / 2], earlier = {0};
    lanes_load(words, searches, offsetof(struct amrwb_search, placed), POSITIONS / 2);
#pragma GCC unroll 4
    for (int n = 0; n < POSITIONS; n += 2) {
        const vf even = 0.05f * vf_from_int((vi)((vu)words[n / 2] << 16) >> 16);
        const vf odd = 0.05f * vf_from_int((vi)words[n / 2] >> 16);
        code[n] = even - tilt * earlier;
        code[n + 1] = odd - tilt * even;
        earlier = odd;
    }
}

void amrwb_search_pulses(const struct amrwb_encoder_batch *batch, struct amrwb_subframe *subframe)
{
    struct amrwb_search searches[LANES];
    void *rows[LANES];
    for (int lane = 0; lane < LANES; lane++) {
        rows[lane] = &searches[lane];
        clear_search(&searches[lane]);
    }
    const vf tilt = batch->memory.tilt;
    const vf pulse_energy = store_overlap(rows, subframe->weighting, tilt);
    store_match(rows, subframe, tilt);
    subframe->code_energy = pulse_energy * run_searches(searches, batch, subframe->lag);

    vi *fields = subframe->fields + AMRWB_TRACK;
    vf_clear((vf *)fields, AMRWB_TRACKS);
    for (unsigned lane = 0; lane < batch->count; lane++) {
        struct amrwb_search *search = &searches[lane];
        uint32_t indices[AMRWB_TRACKS];
        add_echoes(search);
        amrwb_index_pulses(indices, search->tracks, batch->mode[lane]);
        for (int track = 0; track < AMRWB_TRACKS; track++)
            fields[track][lane] = (int32_t)indices[track];
    }
    load_code(subframe->code, rows, tilt);
}
