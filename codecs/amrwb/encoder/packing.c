/* Sorts the fields' bits into payloads (TS 26.201), for all the calls of one mode at once. */
#include "base/bytes.h"
#include "codecs/amrwb/encoder/batch.h"

enum { PAYLOAD_WORDS = CODED_FRAME_MAX / 4 };

/* The payload bits from `first`, the first one at the top, and zeros after the last. */
KERNEL vu gather_word(const vi fields[AMRWB_FIELDS], int mode, int first)
{
    const struct amrwb_bit *order = amrwb_bit_order[mode] + first;
    const int count = MIN((int)amrwb_frame_bits(mode) - first, 32);
    vu word = {0};
#pragma GCC unroll 4
    for (int n = 0; n < count; n++)
        word = (word + word) | ((vu)fields[order[n].field] >> order[n].bit & 1);
    return word << (32 - count);
}

void amrwb_pack_frames(const struct amrwb_encoder_batch *batch, const struct codec_job *jobs)
{
    unsigned modes = 0;
    for (unsigned lane = 0; lane < batch->count; lane++)
        modes |= 1u << batch->mode[lane];

    vi words[PAYLOAD_WORDS] = {0};
    for (; modes; modes &= modes - 1) {
        const int mode = __builtin_ctz(modes);
        const vmask lanes = vi_equal(batch->mode, vi_splat(mode));
        for (int first = 0; first < (int)amrwb_frame_bits(mode); first += 32)
            words[first / 32] =
                vi_select(lanes, (vi)gather_word(batch->fields, mode, first), words[first / 32]);
    }
    for (unsigned lane = 0; lane < batch->count; lane++) {
        struct coded_frame *frame = jobs[lane].frame;
        const int mode = batch->mode[lane];
        *frame = (struct coded_frame){.type = mode, .size = amrwb_frame_octets(mode)};
        for (int n = 0; 4 * n < frame->size; n++)
            bytes_put_be32(frame->bits + 4 * n, words[n][lane]);
    }
}
