/* What a station heard, spurt by spurt. */
#pragma once

#include "lib/lab/station.h"

struct heard_spurt {
    struct frame_list speech; /* with FRAME_LOST where nothing came */
    size_t missing;           /* how many of those */
    size_t misplaced;         /* frames that came twice, out of order or far too early */
    nanos first_time, last_time;
    uint32_t talker; /* the last that was named */
    bool emergency;
};

/* All zeros is an empty one. */
struct recording {
    struct heard_spurt *spurts;
    size_t count;
};

void recording_add(struct recording *recording, enum codec_format format,
                   const struct heard_frame *heard, nanos now);
void recording_free(struct recording *recording);

/* A copy of all the spurts, end to end: a stall on a busy machine can split one. */
struct frame_list recording_join(const struct recording *recording);
