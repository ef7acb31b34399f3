/* The stations' codecs, run over whole clips ahead of a call and after it. The phone's are
 * vo-amrwbenc and opencore at 16 kHz, as in a handset, and no code of the gateway's. */
#pragma once

#include "lib/proto/audio/clip.h"
#include "lib/proto/audio/frames.h"

struct voice_coding {
    enum codec_format format;
    unsigned mode; /* these two are AMR-WB's */
    bool dtx;
};

/* The clip may have any rate. */
bool voice_encode(struct frame_list *speech, const struct clip *clip,
                  const struct voice_coding *coding, struct error *error);
bool voice_decode(struct clip *clip, const struct frame_list *speech, struct error *error);
