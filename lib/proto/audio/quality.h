/* How well speech survived a path. */
#pragma once

#include "lib/proto/audio/clip.h"

struct speech_quality {
    double stoi;     /* short-time objective intelligibility (Taal et al., 2011): 1 is perfect */
    double delay_ms; /* the delay in -50 to 400 ms that scores best, to 1 ms */
    double level_db; /* against the source, in 300 to 3400 Hz */
};

/* Compares what lies below 4 kHz. The clips may differ in rate and length. Fails if the source
 * has less than about 0.4 s of sound. */
bool quality_measure(struct speech_quality *quality, const struct clip *source,
                     const struct clip *heard, struct error *error);
