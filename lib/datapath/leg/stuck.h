/* The streams that the talk limit has cut off, for a leg that several talkers share. The call
 * refuses a whole side; a leg that can tell its talkers apart releases that, and refuses these. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

#include "base/clock.h"

enum { STUCK_STREAMS = 4 }; /* a fifth takes the place of the one that was heard least lately */

/* All zeros is none. */
struct stuck_streams {
    struct stuck_stream {
        uint32_t id;
        nanos last_speech;
        nanos until; /* the leg moves it on for as long as the stream does not pause */
    } streams[STUCK_STREAMS];
};

static inline void stuck_add(struct stuck_streams *stuck, uint32_t id, nanos now, nanos until)
{
    struct stuck_stream *place = stuck->streams;
    for (unsigned i = 1; i < STUCK_STREAMS; i++)
        if (stuck->streams[i].until < place->until)
            place = &stuck->streams[i];
    *place = (struct stuck_stream){id, now, until};
}

/* NULL unless that stream is still refused. */
static inline struct stuck_stream *stuck_find(struct stuck_streams *stuck, uint32_t id, nanos now)
{
    for (unsigned i = 0; i < STUCK_STREAMS; i++)
        if (stuck->streams[i].id == id && now < stuck->streams[i].until)
            return &stuck->streams[i];
    return NULL;
}
