/* The unit of speed: one frame through vo-amrwbenc at 12.65 kbit/s, and opencore's decoder. */
#pragma once

#include "lib/proto/audio/clip.h"

struct yardstick {
    const struct clip *speech; /* at AMRWB_RATE */
    size_t position;
    void *encoder, *decoder;
};

void yardstick_open(struct yardstick *yardstick, const struct clip *speech);
void yardstick_close(struct yardstick *yardstick);

/* CPU microseconds a frame, over the next three seconds of the speech. */
double yardstick_measure(struct yardstick *yardstick);
