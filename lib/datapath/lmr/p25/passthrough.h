/* P25 voice on the MCPTT side: see docs/passthrough.md. */
#pragma once

#include "lib/datapath/leg/passthrough.h"
#include "lib/datapath/lmr/p25/voice_block.h"

extern const struct passthrough_format p25_passed_format, p25_end_to_end_format;

/* One frame of an end-to-end encrypted call, and the header that came just before it, if any. */
struct p25_passed_frame {
    struct p25_voice voice;
    bool has_header;
    struct p25_sync header;
};

void p25_passed_pack(const struct p25_passed_frame *passed, struct coded_frame *frame);
/* False for a frame that was lost. */
bool p25_passed_unpack(const struct coded_frame *frame, struct p25_passed_frame *passed);
