#include "lib/datapath/lmr/p25/passthrough.h"

#include "base/bytes.h"

enum { HEADER_TYPE = 0x60, HEADER_SIZE = 13 };

static size_t read_clear(const uint8_t *octets, size_t size, struct coded_frame *frame)
{
    return size < IMBE_FRAME_SIZE ? 0 : passthrough_keep(octets, IMBE_FRAME_SIZE, frame);
}

const struct passthrough_format p25_passed_format = {P25_FRAME_TIME, read_clear,
                                                     passthrough_write_kept};

static size_t read_blocks(const uint8_t *octets, size_t size, struct coded_frame *frame)
{
    const size_t header = octets[0] == HEADER_TYPE ? HEADER_SIZE : 0;
    const size_t voice = header < size ? p25_voice_size(octets[header]) : 0;
    return voice && header + voice <= size ? passthrough_keep(octets, header + voice, frame) : 0;
}

const struct passthrough_format p25_end_to_end_format = {P25_FRAME_TIME, read_blocks,
                                                         passthrough_write_kept};

void p25_passed_pack(const struct p25_passed_frame *passed, struct coded_frame *frame)
{
    *frame = (struct coded_frame){0};
    if (passed->has_header) {
        frame->bits[0] = HEADER_TYPE;
        bytes_put_be64(frame->bits + 1, passed->header.mi);
        frame->bits[10] = passed->header.algorithm;
        bytes_put_be16(frame->bits + 11, passed->header.key_id);
        frame->size = HEADER_SIZE;
    }
    frame->size += p25_voice_write(&passed->voice, P25_DFSI, frame->bits + frame->size);
}

bool p25_passed_unpack(const struct coded_frame *frame, struct p25_passed_frame *passed)
{
    if (frame->condition != FRAME_GOOD)
        return false;
    passed->has_header = frame->bits[0] == HEADER_TYPE;
    passed->header = (struct p25_sync){.mi = bytes_get_be64(frame->bits + 1),
                                       .algorithm = frame->bits[10],
                                       .key_id = bytes_get_be16(frame->bits + 11)};
    const size_t offset = passed->has_header ? HEADER_SIZE : 0;
    return p25_voice_parse(frame->bits + offset, frame->size - offset, &passed->voice);
}
