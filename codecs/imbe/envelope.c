/* Each step runs for every call before the next begins. A step's reads then never wait for the
 * overlapping writes of the one before, and the calls' short dependent chains run side by side. */
#include "codecs/imbe/envelope.h"

#include "codecs/imbe/vector_math.h"

/* The transforms write whole vectors, past the last harmonic. */
enum { PADDED_ROW = IMBE_ROW + 16 };

struct workspace {
    alignas(64) float prediction[IMBE_ROW];
    float residual[PADDED_ROW];
    float slots[PADDED_ROW];
};

KERNEL vf harmonic_numbers(int first)
{
    return vf_from_int(lane_numbers() + (first + 1));
}

KERNEL vf look_up(const float row[IMBE_ROW], vi index)
{
#if LANES == 16
    const vf low = _mm512_permutex2var_ps(vf_load(row), (__m512i)index, vf_load(row + 16));
    const vf high = _mm512_permutex2var_ps(vf_load(row + 32), (__m512i)index, vf_load(row + 48));
    return vf_select(vi_less(index, vi_splat(32)), low, high);
#else
    return vf_gather(row, index);
#endif
}

/* Equations 52 to 55 and 75 to 77: the last envelope, stretched to the new number of harmonics. */
KERNEL void predict(float *prediction, const struct imbe_envelope *last, int harmonics)
{
    const vf count = vf_splat((float)harmonics), last_count = vf_splat((float)last->harmonics);
    const vf stretch = last_count / count;
    vf sum = {0};
    for (int first = 0; first < harmonics; first += LANES) {
        const vf number = harmonic_numbers(first);
        const vf position = vf_min(number * stretch, last_count);
        const vi above = vf_truncate(position);
        const vmask has_below = vi_less(vi_splat(0), above);
        const vi below = (vi)vf_where(has_below, (vf)(above - 1));
        const vf low = vf_where(has_below, look_up(last->levels, below));
        const vf high = look_up(last->levels, above);
        const vf level = low + (position - vf_from_int(above)) * (high - low);
        vf_store(prediction + first, level);
        sum += vf_where(vf_at_most(number, count), level);
    }
    const vf weight = vf_clamp(0.03f * count - 0.05f, 0.4f, 0.7f);
    const float mean = vf_sum(sum) / (float)harmonics;
    for (int first = 0; first < harmonics; first += LANES)
        vf_store(prediction + first, weight * (vf_load(prediction + first) - mean));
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
    octet_vf means = imbe_gain_levels[codes->gain] * *(const octet_vf *)imbe_idct[IMBE_BLOCKS][0];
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
#pragma GCC unroll 6
    for (unsigned step = IMBE_GAIN_LEVELS / 2; step; step /= 2) {
        const float *above = imbe_gain_levels + code + step;
        code += step & -(unsigned)(2 * gain > above[-1] + above[0]);
    }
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
    codes->gain = nearest_gain(slots[0]);
}

static void reconstruct(struct imbe_envelope *const envelopes[], const struct imbe_codes codes[],
                        struct workspace work[], unsigned count)
{
    for (unsigned call = 0; call < count; call++) {
        dequantise(work[call].slots, &codes[call]);
        spread_gains(work[call].slots, &codes[call]);
        transform_blocks(work[call].residual, work[call].slots + IMBE_BLOCK_SLOT,
                         imbe_layout_of(codes[call].harmonics), imbe_idct);
    }
    for (unsigned call = 0; call < count; call++) {
        const int harmonics = codes[call].harmonics;
#pragma GCC unroll 8
        for (int first = 0; first < IMBE_MAX_HARMONICS; first += LANES) {
            const vf level =
                vf_load(work[call].residual + first) + vf_load(work[call].prediction + first);
            const vmask present = vi_less(lane_numbers() + first, vi_splat(harmonics));
            vf_store(envelopes[call]->levels + first, vf_where(present, level));
        }
        envelopes[call]->harmonics = harmonics;
    }
}

void imbe_decode_envelopes(struct imbe_envelope *const envelopes[], const struct imbe_codes codes[],
                           unsigned count)
{
    struct workspace work[LANES];
    for (unsigned call = 0; call < count; call++)
        predict(work[call].prediction, envelopes[call], codes[call].harmonics);
    reconstruct(envelopes, codes, work, count);
}

void imbe_encode_envelopes(struct imbe_envelope *const envelopes[], struct imbe_codes codes[],
                           const float (*targets)[IMBE_ROW], unsigned count)
{
    struct workspace work[LANES];
    for (unsigned call = 0; call < count; call++) {
        struct workspace *own = &work[call];
        const int harmonics = codes[call].harmonics;
        predict(own->prediction, envelopes[call], harmonics);
        for (int first = 0; first < harmonics; first += LANES)
            vf_store(own->residual + first,
                     vf_load(targets[call] + first) - vf_load(own->prediction + first));
        transform_blocks(own->slots + IMBE_BLOCK_SLOT, own->residual, imbe_layout_of(harmonics),
                         imbe_dct);
        collect_gains(own->slots, imbe_layout_of(harmonics));
    }
    for (unsigned call = 0; call < count; call++)
        quantise(&codes[call], work[call].slots);
    reconstruct(envelopes, codes, work, count);
}
