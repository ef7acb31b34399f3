#include "lib/proto/audio/frames.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

#include "base/file.h"
#include "codecs/amrwb/amrwb.h"
#include "lib/proto/audio/clip.h"

#define AWB_MAGIC "#!AMR-WB\n"

enum {
    AWB_MAGIC_SIZE = sizeof(AWB_MAGIC) - 1,
    MAX_FILE_SIZE = 32 << 20, /* above CLIP_MAX_SECONDS in every format */
};

static const struct {
    const char *extension;
    unsigned frame_size; /* 0 if it varies */
    unsigned frame_ms;
} layouts[FORMAT_COUNT] = {
    [FORMAT_AMRWB] = {".awb", 0, 20},
    [FORMAT_IMBE] = {".imbe", IMBE_FRAME_SIZE, 20},
    [FORMAT_TETRA] = {".tetra", TETRA_FRAME_SIZE, 30},
};

enum codec_format frame_file_format(const char *path)
{
    const char *extension = strrchr(path, '.');
    for (int format = 0; extension && format < FORMAT_COUNT; format++)
        if (strcasecmp(extension, layouts[format].extension) == 0)
            return format;
    return FORMAT_COUNT;
}

bool frame_list_create(struct frame_list *list, enum codec_format format, size_t count,
                       struct error *error)
{
    *list = (struct frame_list){0};
    struct coded_frame *frames = calloc(count + 1, sizeof(*frames));
    if (!frames)
        return failure(error, "no memory for %zu frames", count);
    *list = (struct frame_list){frames, count, format};
    return true;
}

void frame_list_free(struct frame_list *list)
{
    free(list->frames);
    *list = (struct frame_list){0};
}

static bool create_for_file(struct frame_list *list, enum codec_format format, size_t count,
                            struct error *error)
{
    if (count == 0)
        return failure(error, "holds no frames");
    /* The spare second is for the frames that drain an encoder after the longest clip. */
    if (count * layouts[format].frame_ms / 1000 > CLIP_MAX_SECONDS + 1)
        return failure(error, "longer than the limit of %d seconds", CLIP_MAX_SECONDS);
    return frame_list_create(list, format, count, error);
}

static bool starts_with(const uint8_t *file, size_t size, const char *text)
{
    return size >= strlen(text) && memcmp(file, text, strlen(text)) == 0;
}

static unsigned awb_type(uint8_t header)
{
    return header >> 3 & 15;
}

static bool count_awb_frames(const uint8_t *file, size_t size, size_t *count, struct error *error)
{
    if (starts_with(file, size, "#!AMR\n"))
        return failure(error, "narrowband AMR, not AMR-WB");
    if (starts_with(file, size, "#!AMR-WB_MC"))
        return failure(error, "multi-channel AMR-WB is not supported");
    if (!starts_with(file, size, AWB_MAGIC))
        return failure(error, "not AMR-WB: it does not start with \"#!AMR-WB\"");
    *count = 0;
    for (size_t at = AWB_MAGIC_SIZE; at < size; ++*count) {
        const unsigned type = awb_type(file[at]);
        if (amrwb_type_is_reserved(type))
            return failure(error, "frame %zu, at octet %zu, has the reserved type %u", *count + 1,
                           at, type);
        at += 1 + amrwb_frame_octets(type);
        if (at > size)
            return failure(error, "truncated: frame %zu lacks %zu octets", *count + 1, at - size);
    }
    return true;
}

static bool parse_awb(struct frame_list *list, const uint8_t *file, size_t size,
                      struct error *error)
{
    size_t count;
    if (!count_awb_frames(file, size, &count, error) ||
        !create_for_file(list, FORMAT_AMRWB, count, error))
        return false;
    const uint8_t *at = file + AWB_MAGIC_SIZE;
    for (struct coded_frame *frame = list->frames; frame < list->frames + count; frame++) {
        frame->type = awb_type(*at);
        frame->size = amrwb_frame_octets(frame->type);
        const bool good = *at & amrwb_frame_header(0, true);
        frame->condition = good ? FRAME_GOOD : FRAME_DAMAGED;
        memcpy(frame->bits, at + 1, frame->size);
        at += 1 + frame->size;
    }
    return true;
}

static bool parse_bare(struct frame_list *list, enum codec_format format, const uint8_t *file,
                       size_t size, struct error *error)
{
    const unsigned frame_size = layouts[format].frame_size;
    if (starts_with(file, size, "#!AMR") ||
        (starts_with(file, size, "RIFF") && size >= 12 && starts_with(file + 8, 4, "WAVE")))
        return failure(error, "a WAV or AMR file, not %s frames", layouts[format].extension);
    if (size % frame_size != 0)
        return failure(error, "truncated, or not %s: frame %zu has %zu of its %u octets",
                       layouts[format].extension, size / frame_size + 1, size % frame_size,
                       frame_size);
    if (!create_for_file(list, format, size / frame_size, error))
        return false;
    for (size_t n = 0; n < list->count; n++) {
        list->frames[n].size = frame_size;
        memcpy(list->frames[n].bits, file + n * frame_size, frame_size);
    }
    return true;
}

bool frame_list_read(struct frame_list *list, const char *path, struct error *error)
{
    *list = (struct frame_list){0};
    const enum codec_format format = frame_file_format(path);
    if (format == FORMAT_COUNT)
        return failure(error, "%s: the name must end in .awb, .imbe or .tetra", path);
    size_t size;
    uint8_t *file = file_read(path, MAX_FILE_SIZE, &size, error);
    if (!file)
        return false;
    const bool done = format == FORMAT_AMRWB ? parse_awb(list, file, size, error)
                                             : parse_bare(list, format, file, size, error);
    free(file);
    return done || failure_in(error, "%s", path);
}

static bool has_bits(const struct coded_frame *frame)
{
    return frame->condition == FRAME_GOOD || frame->condition == FRAME_DAMAGED;
}

static void write_frame(FILE *file, enum codec_format format, const struct coded_frame *frame)
{
    size_t size = layouts[format].frame_size;
    if (format == FORMAT_AMRWB) {
        const unsigned type = has_bits(frame) ? frame->type : AMRWB_SPEECH_LOST;
        fputc(amrwb_frame_header(type, frame->condition != FRAME_DAMAGED), file);
        size = amrwb_frame_octets(type);
    }
    fwrite(frame->bits, 1, size, file);
}

bool frame_list_write(const struct frame_list *list, const char *path, struct error *error)
{
    for (size_t n = 0; list->format != FORMAT_AMRWB && n < list->count; n++)
        if (!has_bits(&list->frames[n]))
            return failure(error, "%s: this format cannot show that frame %zu is missing", path,
                           n + 1);
    FILE *file = fopen(path, "wbe");
    if (!file)
        return failure(error, "%s: cannot be written: %s", path, strerror(errno));
    if (list->format == FORMAT_AMRWB)
        fputs(AWB_MAGIC, file);
    for (size_t n = 0; n < list->count; n++)
        write_frame(file, list->format, &list->frames[n]);
    const bool failed = ferror(file);
    if (fclose(file) != 0 || failed)
        return failure(error, "%s: cannot be written: %s", path, strerror(errno));
    return true;
}
