/* A frame's 88 bits and its quantiser codes (TIA-102.BABA-A 7.1). */
#pragma once

#include <string.h>

#include "base/bytes.h"
#include "codecs/dsp/simd.h"
#include "codecs/imbe/tables.h"

struct imbe_codes {
    alignas(64) int32_t slots[IMBE_SLOTS]; /* b3 to b(L+1) */
    int pitch;                             /* b0 */
    int harmonics;                         /* L, which follows from it */
    unsigned voicing;                      /* b1, shifted up to IMBE_MAX_BANDS bits */
    unsigned gain;                         /* b2 */
};

enum {
    SCAN_HEAD = 39, /* bits of the scan that come before b1 */
/* With BMI2 one instruction moves all of a field that lies in the scan's last 64 bits. */
#ifdef __BMI2__
    SCAN_HEAD_BY_BIT = IMBE_SCAN_EXCESS,
#else
    SCAN_HEAD_BY_BIT = SCAN_HEAD,
#endif
};

KERNEL uint64_t low_bits(uint64_t value, int count)
{
    return value & ((UINT64_C(1) << count) - 1);
}

KERNEL int imbe_pitch_code(const uint8_t *bits)
{
    return (bits[0] & 0xfc) | (bits[10] >> 1 & 3);
}

KERNEL void unscan(int32_t *slots, int harmonics, uint64_t head, uint64_t tail)
{
    const struct imbe_layout *layout = imbe_layout_of(harmonics);
    const int tail_length = imbe_scan_length(harmonics) - SCAN_HEAD;
#pragma GCC unroll 16
    for (int first = 0; first < IMBE_SLOTS; first += LANES)
        *(vi *)(slots + first) = vi_splat(0);
#ifdef __BMI2__
    const uint64_t scan = head << tail_length | tail;
    for (long first = 0; first < IMBE_BLOCK_SLOT + harmonics; first += 8) {
#pragma GCC unroll 8
        for (int n = 0; n < 8; n++)
            slots[first + n] = (int32_t)_pext_u64(scan, layout->scan_mask[first + n]);
    }
#else
    for (int n = 0; n < tail_length; n++) {
        const struct imbe_scan_bit to = layout->scan[SCAN_HEAD + n];
        slots[to.slot] |= (int32_t)(tail >> (tail_length - 1 - n) & 1) << to.bit;
    }
#endif
#pragma GCC unroll 6
    for (int n = 0; n < SCAN_HEAD_BY_BIT; n++) {
        const struct imbe_scan_bit to = layout->scan[n];
        slots[to.slot] |= (int32_t)(head >> (SCAN_HEAD - 1 - n) & 1) << to.bit;
    }
}

/* The frame's pitch code must be valid. */
KERNEL void imbe_unpack(struct imbe_codes *codes, const uint8_t *bits)
{
    const uint64_t front = bytes_get_be64(bits) >> 16;            /* u0 to u3 */
    const uint64_t back = low_bits(bytes_get_be64(bits + 3), 40); /* u4 to u7 */
    codes->pitch = imbe_pitch_code(bits);
    codes->harmonics = imbe_harmonics(codes->pitch);
    const int bands = imbe_bands(codes->harmonics);
    codes->voicing = back >> (40 - bands) << (IMBE_MAX_BANDS - bands);
    codes->gain = (front >> SCAN_HEAD & 7) << 3 | (back >> (38 - bands) & 3) << 1 | (back >> 3 & 1);
    unscan(codes->slots, codes->harmonics, low_bits(front, SCAN_HEAD),
           low_bits(back >> 4, 34 - bands));
}

/* Returns the scan's head. */
KERNEL uint64_t scan(const int32_t *slots, int harmonics, uint64_t *tail)
{
    const struct imbe_layout *layout = imbe_layout_of(harmonics);
    const int tail_length = imbe_scan_length(harmonics) - SCAN_HEAD;
    uint64_t head = 0, rest = 0;
#pragma GCC unroll 6
    for (int n = 0; n < SCAN_HEAD_BY_BIT; n++)
        head = 2 * head + (slots[layout->scan[n].slot] >> layout->scan[n].bit & 1);
#ifdef __BMI2__
    for (long first = 0; first < IMBE_BLOCK_SLOT + harmonics; first += 8) {
#pragma GCC unroll 8
        for (int n = 0; n < 8; n++)
            rest |= _pdep_u64((uint32_t)slots[first + n], layout->scan_mask[first + n]);
    }
#else
    for (int n = SCAN_HEAD; n < SCAN_HEAD + tail_length; n++)
        rest = 2 * rest + (slots[layout->scan[n].slot] >> layout->scan[n].bit & 1);
#endif
    *tail = low_bits(rest, tail_length);
    return head << (SCAN_HEAD - SCAN_HEAD_BY_BIT) | rest >> tail_length;
}

KERNEL void imbe_pack(uint8_t *bits, const struct imbe_codes *codes, bool sync)
{
    const int bands = imbe_bands(codes->harmonics);
    const uint64_t pitch = codes->pitch, gain = codes->gain;
    const uint64_t voicing = codes->voicing >> (IMBE_MAX_BANDS - bands);
    uint64_t tail;
    const uint64_t head = scan(codes->slots, codes->harmonics, &tail);
    const uint64_t front = pitch >> 2 << 42 | gain >> 3 << SCAN_HEAD | head;
    const uint64_t back = voicing << (40 - bands) | (gain >> 1 & 3) << (38 - bands) | tail << 4 |
                          (gain & 1) << 3 | (pitch & 3) << 1 | sync;
    bytes_put_be64(bits, front << 16);
    bytes_put_be64(bits + 3, front << 40 | back);
}
