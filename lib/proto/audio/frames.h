/* Coded speech in memory, and its files: .awb (RFC 4867 section 5), and .imbe and .tetra, which
 * are bare frames of 11 and 18 octets. Errors name the file. */
#pragma once

#include "base/error.h"
#include "codecs/codec.h"

struct frame_list {
    struct coded_frame *frames;
    size_t count;
    enum codec_format format;
};

/* The format that the path's extension names, in any letter case, or FORMAT_COUNT. */
enum codec_format frame_file_format(const char *path);

/* Makes `count` zeroed frames. */
bool frame_list_create(struct frame_list *list, enum codec_format format, size_t count,
                       struct error *error);

/* The extension gives the format. */
bool frame_list_read(struct frame_list *list, const char *path, struct error *error);

/* Only .awb can mark a frame as damaged or lost. The other formats refuse one without bits. */
bool frame_list_write(const struct frame_list *list, const char *path, struct error *error);

/* Accepts a zeroed list, and leaves one. So does every function above that fails. */
void frame_list_free(struct frame_list *list);
