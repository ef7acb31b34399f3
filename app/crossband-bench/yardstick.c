#include "app/crossband-bench/yardstick.h"

#include <opencore-amrwb/dec_if.h>
#include <vo-amrwbenc/enc_if.h>

#include "base/clock.h"
#include "base/memory.h"
#include "base/util.h"
#include "codecs/amrwb/amrwb.h"

enum { FRAMES = 150 };

void yardstick_open(struct yardstick *yardstick, const struct clip *speech)
{
    *yardstick = (struct yardstick){speech, .encoder = memory_checked(E_IF_init()),
                                    .decoder = memory_checked(D_IF_init())};
}

void yardstick_close(struct yardstick *yardstick)
{
    E_IF_exit(yardstick->encoder);
    D_IF_exit(yardstick->decoder);
}

double yardstick_measure(struct yardstick *yardstick)
{
    const struct clip *speech = yardstick->speech;
    short pcm[FRAMES][AMRWB_FRAME_TICKS];
    for (unsigned frame = 0; frame < FRAMES; frame++) {
        for (unsigned i = 0; i < AMRWB_FRAME_TICKS; i++) {
            const float sample = speech->samples[yardstick->position++ % speech->count];
            pcm[frame][i] = (short)MAX(MIN(sample, INT16_MAX), INT16_MIN);
        }
    }
    const nanos start = clock_read(CLOCK_THREAD_CPUTIME_ID);
    for (unsigned frame = 0; frame < FRAMES; frame++) {
        uint8_t stored[1 + AMRWB_MAX_OCTETS];
        E_IF_encode(yardstick->encoder, AMRWB_12K65, pcm[frame], stored, false);
        D_IF_decode(yardstick->decoder, stored, pcm[frame], _good_frame);
    }
    return (double)(clock_read(CLOCK_THREAD_CPUTIME_ID) - start) / MICROSECOND / FRAMES;
}
