/* Speech for many calls, coded beforehand in every format. Calls differ by where they start in it.
 */
#pragma once

#include "base/clock.h"
#include "lib/proto/audio/clip.h"
#include "lib/proto/audio/frames.h"

enum { CORPUS_MAX_SECONDS = 120 }; /* of recordings; any more are left out */

struct corpus {
    struct clip clip; /* at AMRWB_RATE */
    /* Each is the clip, repeated so that `longest` can be said from any of its first `starts`. */
    struct frame_list coded[FORMAT_COUNT];
    size_t starts[FORMAT_COUNT];
};

struct corpus_config {
    const char *folder; /* of WAV files; NULL for pocketsphinx-testdata's */
    nanos enough;       /* no more speech than this is needed */
    nanos longest;      /* spurt */
};

/* The recordings are followed by themselves at a higher pitch. AMR-WB is at 12.65 kbit/s. */
bool corpus_load(struct corpus *corpus, const struct corpus_config *config, struct error *error);
void corpus_free(struct corpus *corpus);

/* A view of `count` frames. `place` is from 0 to below 1. */
struct frame_list corpus_excerpt(const struct corpus *corpus, enum codec_format format,
                                 double place, size_t count);

static inline nanos corpus_frame_time(enum codec_format format)
{
    return (format == FORMAT_TETRA ? 30 : 20) * MILLISECOND;
}
