/* Mono audio in memory, and WAV files. Errors name the file. */
#pragma once

#include <stddef.h>

#include "base/error.h"

enum { CLIP_MAX_SECONDS = 7200, CLIP_MIN_RATE = 1000, CLIP_MAX_RATE = 768000 };

struct clip {
    float *samples; /* on the 16-bit scale */
    size_t count;
    unsigned rate;
};

/* Makes `count` samples of silence. */
bool clip_create(struct clip *clip, size_t count, unsigned rate, struct error *error);

/* Reads any sample format, mixes the channels down and resamples to `rate`. */
bool clip_read(struct clip *clip, const char *path, unsigned rate, struct error *error);

/* Writes a 16-bit WAV. */
bool clip_write(const struct clip *clip, const char *path, struct error *error);

/* Makes a copy at another rate, with no delay. */
bool clip_resample(struct clip *out, const struct clip *in, unsigned rate, struct error *error);

/* Accepts a zeroed clip, and leaves one. So does every function above that fails. */
void clip_free(struct clip *clip);
