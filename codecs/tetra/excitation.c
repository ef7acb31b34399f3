/* The excitation (EN 300 395-2 clauses 4.2.2.4 and 4.2.2.5), with vectors along one call's time.
 *
 * Every step visits all calls before the next starts. A read at a call's own offset spans two
 * earlier stores, and would otherwise wait for them to reach the cache. */
#include "codecs/tetra/model.h"

enum {
    ECHOES = 3, /* at the shortest lag */
    ECHO_SPACING = SHORTEST_LAG - 1,
    FIRST_PULSE_EXTRA = (2896 - 2048) * 16, /* FIRST_PULSE_SIZE - 1, in Q15 */
};

KERNEL void copy_samples(int16_t *to, const int16_t *from, int count)
{
#pragma GCC unroll 20
    for (int n = 0; n < count; n += SHORTS)
        vs_store(to + n, vs_load(from + n));
}

KERNEL void clear_samples(int16_t *to, int count)
{
#pragma GCC unroll 8
    for (int n = 0; n < count; n += SHORTS)
        vs_store(to + n, vs_splat(0));
}

/* Clears what lies past the subframe, in the vector that starts at sample `first`. */
KERNEL vs within_subframe(vs samples, int first)
{
    static const int16_t keep[32] = {-1, -1, -1, -1, -1, -1, -1, -1, -1, -1, -1, -1, -1, -1,
                                     -1, -1, -1, -1, -1, -1, -1, -1, -1, -1, -1, -1, -1, -1};
    return first + SHORTS < ROW ? samples : samples & vs_load(keep + ARRAY_SIZE(keep) - SHORTS);
}

/* Its lanes add up to the energy. The sum of two squares wraps only if both are -32768. */
KERNEL vf energy_terms(vs samples)
{
    return vf_abs(vf_from_int(vs_multiply_pairs(samples, samples)));
}

void tetra_open_model(struct model *model, void *const states[LANES], unsigned count)
{
    model->count = count;
    for (unsigned lane = 0; lane < LANES; lane++)
        model->lanes[lane] = &model->calls[lane < count ? lane : 0];
    for (unsigned lane = 0; lane < count; lane++) {
        struct call_rows *call = &model->calls[lane];
        copy_samples(call->excitation, states[lane], EXCITATION_KEPT);
        clear_samples(call->shapes + PLAIN - ROW, ROW);
        clear_samples(call->shapes + PERIODIC - ROW, ROW);
    }
}

void tetra_close_model(const struct model *model, void *const states[LANES])
{
    for (unsigned lane = 0; lane < model->count; lane++)
        copy_samples(states[lane], model->calls[lane].excitation + TETRA_SAMPLES, EXCITATION_KEPT);
}

/* The vector at window + k, for an even k. A shuffle of two loads that its neighbours share is
 * faster than another unaligned load. */
KERNEL vs load_window(const int16_t *window, int k)
{
#if LANES > 4
    const vinteger low = (vinteger)vs_load(window + k / 8 * 8);
    const vinteger high = (vinteger)vs_load(window + k / 8 * 8 + 8);
    if (k % 8 == 2)
        return (vs)INTRINSIC(alignr_epi8)(high, low, 4);
    if (k % 8 == 4)
        return (vs)INTRINSIC(alignr_epi8)(high, low, 8);
    if (k % 8 == 6)
        return (vs)INTRINSIC(alignr_epi8)(high, low, 12);
#endif
    return vs_load(window + k);
}

KERNEL vs interpolate(const int16_t *window, const struct tetra_interpolator *taps)
{
    vu even = (vu)vi_splat(1 << 14), odd = even;
#pragma GCC unroll 17
    for (int k = 0; k <= TETRA_PITCH_TAPS; k += 2) {
        const vs samples = load_window(window, k);
        odd = vu_add_now(odd, vs_multiply_pairs(samples, *(const vs *)taps->pairs[k]));
        if (k < TETRA_PITCH_TAPS)
            even = vu_add_now(even, vs_multiply_pairs(samples, *(const vs *)taps->pairs[k + 1]));
    }
    const vinteger evens = (vinteger)((vi)even >> 15), odds = (vinteger)((vi)odd >> 15);
    return VS_BINARY(packs_epi32, INTRINSIC(unpacklo_epi32)(evens, odds),
                     INTRINSIC(unpackhi_epi32)(evens, odds));
}

/* Each lane's first sample of the subframe, in octets from `calls`. */
KERNEL vi subframe_offsets(const struct model *model)
{
    return lane_numbers() * (int)sizeof(struct call_rows) + (int)excitation_offset(model);
}

KERNEL int16_t *samples_at(struct model *model, int offset)
{
    return (int16_t *)((char *)model->calls + offset);
}

/* A short lag reads what this subframe has just made. Each round therefore makes a whole vector,
 * but moves on only by the part of it that read finished samples. */
static void repeat_fractional(struct model *model, unsigned pending, vi lag, vi thirds)
{
    const vi stride = 2 * vi_min(lag - (TETRA_PITCH_TAPS / 2 - 1), vi_splat(SHORTS));
    const vi taps = (thirds - 1) * (int)sizeof(struct tetra_interpolator);
    vi out = subframe_offsets(model);
    const vi end = out + 2 * TETRA_SUBFRAME;
    while (pending) {
        const vi window = out - 2 * lag - TETRA_PITCH_TAPS;
        for (unsigned left = pending; left; left &= left - 1) {
            const unsigned lane = __builtin_ctz(left);
            const void *interpolator = (const char *)tetra_interpolators + taps[lane];
            __asm__("" : "+r"(interpolator)); /* keeps its addresses short */
            vs_store(samples_at(model, out[lane]),
                     interpolate(samples_at(model, window[lane]), interpolator));
        }
        out += stride;
        pending &= vmask_bits(vi_less(out, end));
    }
}

/* Copying for every call costs less than a branch on which of them need it. */
static void repeat_whole(struct model *model, vi lag)
{
    enum { STRIDE = MIN(SHORTS, 16) }; /* below the shortest lag */
    typedef int16_t stretch __attribute__((vector_size(2 * STRIDE), aligned(2), may_alias));
    const vi sources = subframe_offsets(model) - 2 * lag;
    const unsigned count = model->count;
    const int start = model->start;
#pragma GCC unroll 8
    for (int n = 0; n < TETRA_SUBFRAME; n += STRIDE)
        for (unsigned lane = 0; lane < count; lane++)
            *(stretch *)(model->calls[lane].excitation + start + n) =
                *(stretch *)(samples_at(model, sources[lane]) + n);
}

void tetra_repeat_pitch(struct model *model, vi delay)
{
    const vi lag = whole_samples(delay), thirds = delay - 3 * lag;
    const unsigned used = (1u << model->count) - 1;
    const unsigned whole = vmask_bits(vi_equal(thirds, vi_splat(0)));
    repeat_whole(model, lag);
    repeat_fractional(model, used & ~whole, lag, thirds);

    vf terms[LANES];
    for (unsigned lane = 0; lane < LANES; lane++) {
        const struct call_rows *call = model->lanes[lane];
        vf sum = {0};
#pragma GCC unroll 8
        for (int n = 0; n < ROW; n += SHORTS)
            sum += energy_terms(within_subframe(vs_load(call->excitation + model->start + n), n));
        terms[lane] = sum;
    }
    model->adaptive_energy = lanes_sum(terms);
}

/* Hiding the result makes GCC read at constant offsets from it. */
KERNEL const int16_t *delayed(const struct call_rows *call, int shape, int delay)
{
    const int16_t *start = call->shapes + shape - delay;
    __asm__("" : "+r"(start));
    return start;
}

void tetra_add_echoes(struct model *model, vi lag)
{
    static const int16_t echo_gains[ECHOES] = {26216, 20974, 16780}; /* powers of 0.8 */
    vi delays[ECHOES];
#pragma GCC unroll 3
    for (int echo = 0; echo < ECHOES; echo++)
        delays[echo] = vi_min((echo + 1) * lag, vi_splat(ROW));
    for (unsigned lane = 0; lane < model->count; lane++) {
        struct call_rows *call = &model->calls[lane];
        const int16_t *echoes[ECHOES];
#pragma GCC unroll 3
        for (int echo = 0; echo < ECHOES; echo++)
            echoes[echo] = delayed(call, PLAIN, delays[echo][lane]);
#pragma GCC unroll 8
        for (int n = 0; n < ROW; n += SHORTS) {
            vs sum = vs_load(call->shapes + PLAIN + n);
#pragma GCC unroll 3
            for (int echo = 0; echo < ECHOES; echo++)
                if (n + SHORTS > (echo + 1) * ECHO_SPACING)
                    sum = vs_add(sum,
                                 vs_scale(vs_load(echoes[echo] + n), vs_splat(echo_gains[echo])));
            vs_store(call->shapes + PERIODIC + n, sum);
        }
    }
}

void tetra_place_pulses(struct model *model, vi field)
{
    vi positions[TETRA_PULSES];
#pragma GCC unroll 4
    for (int pulse = 0; pulse < TETRA_PULSES; pulse++)
        positions[pulse] = pulse_position(field, pulse);
    vf terms[LANES];
    vf_clear(terms, LANES);
    for (unsigned lane = 0; lane < model->count; lane++) {
        struct call_rows *call = &model->calls[lane];
        const int16_t *first = delayed(call, PERIODIC, positions[0][lane]);
        const int16_t *second = delayed(call, PERIODIC, positions[1][lane]);
        const int16_t *third = delayed(call, PERIODIC, positions[2][lane]);
        const int16_t *fourth = delayed(call, PERIODIC, positions[3][lane]);
        vf sum = {0};
#pragma GCC unroll 8
        for (int n = 0; n < ROW; n += SHORTS) {
            const vs extra = vs_scale(vs_load(first + n), vs_splat(FIRST_PULSE_EXTRA));
            const vs pairs = vs_add(vs_subtract(vs_load(first + n), vs_load(second + n)),
                                    vs_subtract(vs_load(third + n), vs_load(fourth + n)));
            const vs code = within_subframe(vs_add(pairs, extra), n);
            vs_store(call->code + n, code);
            sum += energy_terms(code);
        }
        terms[lane] = sum;
    }
    model->code_energy = lanes_sum(terms);
}

KERNEL vi mix_pairs(vinteger pairs, vs gains)
{
    return (vs_multiply_pairs((vs)pairs, gains) + CODE_UNIT / 2) >> 12;
}

void tetra_mix(struct model *model, struct gains gains, vi field)
{
    const vu sign = (vu)field >> SIGN_BIT << 31;
    const vi pairs =
        (vi)vf_to_pair(gains.pitch * CODE_UNIT, (vf)((vu)gains.code ^ sign), vf_splat(1));
    for (unsigned lane = 0; lane < model->count; lane++) {
        struct call_rows *call = &model->calls[lane];
        int16_t *out = call->excitation + model->start;
        const vs both = (vs)vi_splat(pairs[lane]);
#pragma GCC unroll 8
        for (int n = 0; n < ROW; n += SHORTS) {
            const vinteger adaptive = (vinteger)vs_load(out + n);
            const vinteger code = (vinteger)vs_load(call->code + n);
            const vi low = mix_pairs(INTRINSIC(unpacklo_epi16)(adaptive, code), both);
            const vi high = mix_pairs(INTRINSIC(unpackhi_epi16)(adaptive, code), both);
            vs_store(out + n, VS_BINARY(packs_epi32, low, high));
        }
    }
}

void tetra_load_samples(vf *out, int count, void *const rows[LANES], size_t offset)
{
    for (int first = 0; first < count; first += SHORTS) {
        vf words[LANES];
        lanes_load(words, rows, offset + first * sizeof(int16_t), LANES);
#pragma GCC unroll 16
        for (int n = 0; n < LANES; n++)
            vf_from_pair(out + first + 2 * n, (vi)words[n]);
    }
}
