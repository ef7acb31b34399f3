/* Chooses the frames to leave out while a spurt is behind. It judges each decoded frame against the
 * talker's own level and noise, and cuts no deeper than it must to gain a fifth of the time. */
#pragma once

#include "codecs/codec.h"

/* All zeros at the start of a spurt, but for `lead`. Powers are mean squares on the 16-bit scale.
 */
struct pauses {
    float level;         /* the power of the talker's louder frames */
    float least[2];      /* the lowest power in this second and in the last; 0 for none */
    int32_t owed;        /* samples by which skipping has fallen short of its aim */
    uint32_t second;     /* samples of this second so far */
    uint32_t judged;     /* samples since the spurt was last on time */
    uint32_t quiet, low; /* samples in a row that were silence, and that were at most weak */
    uint8_t rising;      /* frames in a row above the level */
    uint8_t skipped;     /* frames in a row */
    uint8_t lead;        /* how many of the last of those are sent after all */
};

/* `power` is that of what `frame` was decoded to. */
bool pauses_skip(struct pauses *pauses, const struct coded_frame *frame, float power,
                 unsigned samples);

/* The next frame will not follow on from the last one that was judged. */
static inline void pauses_interrupt(struct pauses *pauses)
{
    pauses->judged = pauses->quiet = pauses->low = pauses->skipped = 0;
}
