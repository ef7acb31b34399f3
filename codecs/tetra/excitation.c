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
        clear_samples(call->shape.before_plain, ROW);
        clear_samples(call->shape.before_periodic, ROW);
    }
}

void tetra_close_model(const struct model *model, void *const states[LANES])
{
    for (unsigned lane = 0; lane < model->count; lane++)
        copy_samples(states[lane], model->calls[lane].excitation + TETRA_SAMPLES, EXCITATION_KEPT);
}

KERNEL vs interpolate(const int16_t *window, const int16_t taps[TETRA_PITCH_TAPS])
{
    vu even = (vu)vi_splat(1 << 14), odd = even;
#pragma GCC unroll 16
    for (int k = 0; k < TETRA_PITCH_TAPS; k += 2) {
        int32_t pair;
        memcpy(&pair, taps + k, sizeof(pair));
        even += (vu)vs_multiply_pairs(vs_load(window + k), (vs)vi_splat(pair));
        odd += (vu)vs_multiply_pairs(vs_load(window + k + 1), (vs)vi_splat(pair));
        __asm__("" : "+v"(even), "+v"(odd)); /* or all products are made first, and spilled */
    }
    const vinteger evens = (vinteger)((vi)even >> 15), odds = (vinteger)((vi)odd >> 15);
    return VS_BINARY(packs_epi32, INTRINSIC(unpacklo_epi32)(evens, odds),
                     INTRINSIC(unpackhi_epi32)(evens, odds));
}

/* A short lag reads what this subframe has just made. Each round therefore makes a whole vector,
 * but moves on only by the part of it that read finished samples. */
static void repeat_fractional(struct model *model, unsigned pending, vi lag, vi thirds)
{
    const vi stride = vi_min(lag - (TETRA_PITCH_TAPS / 2 - 1), vi_splat(SHORTS));
    for (vi done = {0}; pending; pending &= vmask_bits(vi_less(done, vi_splat(TETRA_SUBFRAME)))) {
        for (unsigned left = pending; left; left &= left - 1) {
            const int lane = __builtin_ctz(left);
            int16_t *out = model->calls[lane].excitation + model->start + done[lane];
            const int16_t *taps = tetra_pitch_taps[thirds[lane] - 1];
            vs_store(out, interpolate(out - lag[lane] - TETRA_PITCH_TAPS / 2, taps));
        }
        done += stride;
    }
}

static void repeat_whole(struct model *model, unsigned lanes, vi lag)
{
    enum { STRIDE = MIN(SHORTS, 16) }; /* below the shortest lag */
#pragma GCC unroll 8
    for (int n = 0; n < TETRA_SUBFRAME; n += STRIDE) {
        for (unsigned left = lanes; left; left &= left - 1) {
            const int lane = __builtin_ctz(left);
            int16_t *out = model->calls[lane].excitation + model->start + n;
            memcpy(out, out - lag[lane], STRIDE * sizeof(*out));
        }
    }
}

void tetra_repeat_pitch(struct model *model, vi delay)
{
    const vi lag = whole_samples(delay), thirds = delay - 3 * lag;
    const unsigned used = (1u << model->count) - 1;
    const unsigned whole = vmask_bits(vi_equal(thirds, vi_splat(0)));
    repeat_whole(model, used & whole, lag);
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

void tetra_add_echoes(struct model *model, vi lag)
{
    static const int16_t echo_gains[ECHOES] = {26216, 20974, 16780}; /* powers of 0.8 */
    vi delays[ECHOES];
    for (int echo = 0; echo < ECHOES; echo++)
        delays[echo] = vi_min((echo + 1) * lag, vi_splat(ROW));
    for (unsigned lane = 0; lane < model->count; lane++) {
        struct shape_rows *shape = &model->calls[lane].shape;
        const int16_t *plain = (const int16_t *)shape + ROW;
#pragma GCC unroll 8
        for (int n = 0; n < ROW; n += SHORTS) {
            vs sum = n < ROW / 2 ? vs_load(plain + n) : vs_splat(0);
#pragma GCC unroll 3
            for (int echo = 0; echo < ECHOES; echo++)
                if (n + SHORTS > (echo + 1) * ECHO_SPACING)
                    sum = vs_add(sum, vs_scale(vs_load(plain + n - delays[echo][lane]),
                                               vs_splat(echo_gains[echo])));
            vs_store(shape->periodic + n, sum);
        }
    }
}

void tetra_place_pulses(struct model *model, vi field)
{
    vi positions[TETRA_PULSES];
#pragma GCC unroll 4
    for (int pulse = 0; pulse < TETRA_PULSES; pulse++)
        positions[pulse] = pulse_position(field, pulse);
    vf terms[LANES] = {0};
    for (unsigned lane = 0; lane < model->count; lane++) {
        struct call_rows *call = &model->calls[lane];
        const int16_t *shape = (const int16_t *)&call->shape + ROW + ROW / 2 + ROW;
        const int16_t *first = shape - positions[0][lane], *second = shape - positions[1][lane];
        const int16_t *third = shape - positions[2][lane], *fourth = shape - positions[3][lane];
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
