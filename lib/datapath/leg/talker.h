/* Who is talking. */
#pragma once

#include "lib/datapath/leg/call_config.h"

/* A leg fills in what its protocol tells it, and the call adds the other side's name. */
struct talker {
    uint32_t unit;    /* P25 unit or TETRA SSI; 0 if unknown */
    uint8_t priority; /* higher wins; 0 is normal */
    bool emergency;
    bool can_wait;          /* it only asks, and sends no voice before a grant */
    char uri[CALL_URI_MAX]; /* MCPTT ID; empty if unknown */
};

/* A talker pre-empts one of a lower rank. */
static inline unsigned talker_rank(const struct talker *talker)
{
    return (unsigned)talker->emergency << 8 | talker->priority;
}
