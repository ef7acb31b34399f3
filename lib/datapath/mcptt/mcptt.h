/* The MCPTT side of a call: AMR-WB in SRTP under the group's GMK, or in plain RTP. */
#pragma once

#include "lib/datapath/leg/leg.h"

extern const struct leg_type mcptt_leg;
