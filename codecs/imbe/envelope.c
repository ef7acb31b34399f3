/* Each step runs for every call before the next begins. A step's reads then never wait for the
 * overlapping writes of the one before, and the calls' short dependent chains run side by side. */
#include "codecs/imbe/envelope.h"

#include "codecs/dsp/vector_math.h"

/* The transforms write whole vectors, past the last harmonic. */
enum { PADDED_ROW = IMBE_ROW + 16 };

/* A position among the harmonics, in fixed point. Past the end of a row it wraps around. */
enum { FRACTION_BITS = 26, WHOLE = 1 << FRACTION_BITS };
_Static_assert(IMBE_ROW == 1 << (32 - FRACTION_BITS), "positions stay within a row");

struct workspace {
    alignas(64) float prediction[IMBE_ROW];
    float residual[PADDED_ROW];
    float slots[PADDED_ROW];
    float mean_prediction;
};

KERNEL vmask is_present(int first, int harmonics)
{
    return vi_less(lane_numbers() + first, vi_splat(harmonics));
}

#if LANES == 16
KERNEL vf look_up(const float *row, vi index)
{
    const vf low = _mm512_permutex2var_ps(vf_load(row), (__m512i)index, vf_load(row + 16));
    const vf high = _mm512_permutex2var_ps(vf_load(row + 32), (__m512i)index, vf_load(row + 48));
    return vf_select(vi_less(index, vi_splat(32)), low, high);
}
#else
KERNEL __m128 load_pairs(const float *levels, uint32_t position, uint32_t stride)
{
    const __m128i first =
        _mm_loadl_epi64((const __m128i_u *)(levels + (position >> FRACTION_BITS)));
    return _mm_loadh_pi((__m128)first,
                        (const __m64 *)(levels + ((position + stride) >> FRACTION_BITS)));
}
#endif

/* The levels at LANES positions from `start`, each between two harmonics. */
KERNEL vf interpolate(const float *levels, uint32_t start, uint32_t stride, vu positions)
{
#if LANES == 16
    const vi index = (vi)(positions >> FRACTION_BITS);
    const vf below = look_up(levels, index), above = look_up(levels + 1, index);
#else
    /* Loads of pairs take half the time of two gathers. */
#if LANES == 8
    const vf front = _mm256_set_m128(load_pairs(levels, start + 4 * stride, stride),
                                     load_pairs(levels, start, stride));
    const vf back = _mm256_set_m128(load_pairs(levels, start + 6 * stride, stride),
                                    load_pairs(levels, start + 2 * stride, stride));
#else
    const vf front = load_pairs(levels, start, stride);
    const vf back = load_pairs(levels, start + 2 * stride, stride);
#endif
    const vf below = INTRINSIC(shuffle_ps)(front, back, 0x88);
    const vf above = INTRINSIC(shuffle_ps)(front, back, 0xdd);
#endif
    const vf fraction = vf_from_int((vi)positions & (WHOLE - 1)) * (1.0f / WHOLE);
    return below + fraction * (above - below);
}

/* Equations 52 to 55 and 75 to 77: the last envelope, stretched to the new number of harmonics.
 * Its mean is left in: that is the same for every level, like G1. */
KERNEL void predict(struct workspace *work, const struct imbe_envelope *last, int harmonics)
{
    const uint32_t stride = (uint32_t)last->harmonics * WHOLE / harmonics;
    const vf weight = vf_clamp(0.03f * vf_splat((float)harmonics) - 0.05f, 0.4f, 0.7f);
    vu positions = (vu)(lane_numbers() + 1) * stride;
    vf sum = {0};
    for (int first = 0; first < harmonics; first += LANES, positions += LANES * stride) {
        const vf level =
            weight * interpolate(last->levels, (first + 1) * stride, stride, positions);
        vf_store(work->prediction + first, level);
        sum += vf_where(is_present(first, harmonics), level);
    }
    work->mean_prediction = vf_sum(sum) / (float)harmonics;
}

/* Transforms all six blocks, eight outputs at a time. Each write runs over into the next block,
 * and the order of the writes puts that right. */
KERNEL void transform_blocks(float *out, const float *in, const struct imbe_layout *layout,
                             const imbe_matrix *matrices)
{
    const long longest = layout->block_length[IMBE_BLOCKS - 1];
    for (long column = (longest - 1) & 8; column >= 0; column -= 8) {
        octet_vf sums[IMBE_BLOCKS] = {0};
        const float *inputs[IMBE_BLOCKS], *rows[IMBE_BLOCKS];
#pragma GCC unroll 6
        for (int block = 0; block < IMBE_BLOCKS; block++) {
            inputs[block] = in + layout->block_start[block];
            rows[block] = matrices[layout->block_length[block]][0] + column;
        }
        for (long n = 0; n < longest; n++) {
#pragma GCC unroll 6
            for (int block = 0; block < IMBE_BLOCKS; block++)
                sums[block] += inputs[block][n] * *(const octet_vf *)(rows[block] + 16 * n);
        }
#pragma GCC unroll 6
        for (int block = 0; block < IMBE_BLOCKS; block++)
            *(octet_vf *)(out + layout->block_start[block] + column) = sums[block];
    }
}

/* Equations 68 and 71. */
KERNEL void dequantise(float *slots, const struct imbe_codes *codes)
{
    const struct imbe_layout *layout = imbe_layout_of(codes->harmonics);
    for (int first = 0; first < IMBE_BLOCK_SLOT + codes->harmonics; first += LANES) {
        const vf code = vf_from_int(*(const vi *)(codes->slots + first));
        const vf centred = code - 0.5f * vf_load(layout->top_code + first);
        vf_store(slots + first, centred * vf_load(layout->step + first));
    }
}

/* Equations 69 and 70: each block's first coefficient, from the gain vector. */
KERNEL void spread_gains(float *slots, const struct imbe_codes *codes)
{
    const struct imbe_layout *layout = imbe_layout_of(codes->harmonics);
    octet_vf means = {0};
#pragma GCC unroll 5
    for (int k = 1; k < IMBE_BLOCKS; k++)
        means += slots[k] * *(const octet_vf *)imbe_idct[IMBE_BLOCKS][k];
#pragma GCC unroll 6
    for (int block = 0; block < IMBE_BLOCKS; block++)
        slots[IMBE_BLOCK_SLOT + layout->block_start[block]] = means[block];
}

/* Equation 61: the gain vector, from each block's first coefficient. */
KERNEL void collect_gains(float *slots, const struct imbe_layout *layout)
{
    octet_vf gains = {0};
#pragma GCC unroll 6
    for (int block = 0; block < IMBE_BLOCKS; block++)
        gains += slots[IMBE_BLOCK_SLOT + layout->block_start[block]] *
                 *(const octet_vf *)imbe_dct[IMBE_BLOCKS][block];
    *(octet_vf *)slots = gains;
}

KERNEL unsigned nearest_gain(float gain)
{
    unsigned code = 0;
#pragma GCC unroll 16
    for (int first = 0; first < IMBE_GAIN_LEVELS; first += LANES)
        code += __builtin_popcount(
            vmask_bits(vf_less(vf_load(imbe_gain_limits + first), vf_splat(gain))));
    return code;
}

/* Equations 62 and 63. A slot with no field, or past the last, has a top code of 0. That is its
 * code whatever it holds: vf_max drops a NaN. */
KERNEL void quantise(struct imbe_codes *codes, const float *slots)
{
    const struct imbe_layout *layout = imbe_layout_of(codes->harmonics);
    for (int first = 0; first < IMBE_BLOCK_SLOT + codes->harmonics; first += LANES) {
        const vf top = vf_load(layout->top_code + first);
        const vf code = vf_load(slots + first) / vf_load(layout->step + first) + 0.5f * top;
        *(vi *)(codes->slots + first) = vf_to_int(vf_min(vf_max(code, vf_splat(0)), top));
    }
}

static void decode_residuals(struct workspace work[], const struct imbe_codes codes[],
                             unsigned count)
{
    for (unsigned call = 0; call < count; call++) {
        dequantise(work[call].slots, &codes[call]);
        spread_gains(work[call].slots, &codes[call]);
        transform_blocks(work[call].residual, work[call].slots + IMBE_BLOCK_SLOT,
                         imbe_layout_of(codes[call].harmonics), imbe_idct);
    }
}

/* The standard takes the mean error over all harmonics. The loud ones are heard most, so this
 * weights each by about the square root of its amplitude. */
KERNEL unsigned choose_gain(const struct workspace *work, const float *target, int harmonics)
{
    vf errors = {0}, weights = {0};
    for (int first = 0; first < harmonics; first += LANES) {
        const vmask present = is_present(first, harmonics);
        const vf level = vf_load(target + first);
        const vf shape = vf_load(work->residual + first) + vf_load(work->prediction + first);
        const vf weight = (vf)vf_truncate(level * 0x1p22f + 127 * 0x1p23f);
        errors += vf_where(present, weight * (level - shape));
        weights += vf_where(present, weight);
    }
    return nearest_gain(vf_sum(errors) / vf_sum(weights) + work->mean_prediction);
}

/* G1 adds the same to every level, so it is left out of the transforms and added here. */
KERNEL void update(struct imbe_envelope *envelope, const struct workspace *work,
                   const struct imbe_codes *codes)
{
    const vf gain = vf_splat(imbe_gain_levels[codes->gain] - work->mean_prediction);
    const int harmonics = envelope->harmonics = codes->harmonics;
#pragma GCC unroll 8
    for (int first = 0; first < IMBE_MAX_HARMONICS; first += LANES) {
        const vf level = vf_load(work->residual + first) + vf_load(work->prediction + first) + gain;
        vf_store(envelope->levels + 1 + first, vf_where(is_present(first, harmonics), level));
    }
}

void imbe_decode_envelopes(struct imbe_envelope *const envelopes[], const struct imbe_codes codes[],
                           unsigned count)
{
    struct workspace work[LANES];
    for (unsigned call = 0; call < count; call++)
        predict(&work[call], envelopes[call], codes[call].harmonics);
    decode_residuals(work, codes, count);
    for (unsigned call = 0; call < count; call++)
        update(envelopes[call], &work[call], &codes[call]);
}

void imbe_encode_envelopes(struct imbe_envelope *const envelopes[], struct imbe_codes codes[],
                           const float (*targets)[IMBE_ROW], unsigned count)
{
    struct workspace work[LANES];
    for (unsigned call = 0; call < count; call++) {
        struct workspace *own = &work[call];
        const int harmonics = codes[call].harmonics;
        predict(own, envelopes[call], harmonics);
        for (int first = 0; first < harmonics; first += LANES)
            vf_store(own->residual + first,
                     vf_load(targets[call] + first) - vf_load(own->prediction + first));
        transform_blocks(own->slots + IMBE_BLOCK_SLOT, own->residual, imbe_layout_of(harmonics),
                         imbe_dct);
        collect_gains(own->slots, imbe_layout_of(harmonics));
    }
    for (unsigned call = 0; call < count; call++)
        quantise(&codes[call], work[call].slots);
    decode_residuals(work, codes, count);
    for (unsigned call = 0; call < count; call++)
        codes[call].gain = choose_gain(&work[call], targets[call], codes[call].harmonics);
    for (unsigned call = 0; call < count; call++)
        update(envelopes[call], &work[call], &codes[call]);
}
