/* P25's full-rate vocoder, IMBE (TIA-102.BABA-A). codec_select gives its encoder and decoder. */
#pragma once

#include <stdint.h>

#include "codecs/codec.h"

/* The format has no silence frame as such: radio systems fill idle time with this very quiet
 * voice frame. Its last bit is the sync bit, which a sender may alternate. */
extern const uint8_t imbe_silence[IMBE_FRAME_SIZE];
