/* The answer to a talker, and how a spurt ended. */
#pragma once

#include <stdbool.h>

#include "lib/datapath/counter/counter.h"

enum verdict {
    VERDICT_GRANTED,
    VERDICT_PENDING, /* the answer follows. Frames are held meanwhile */
    VERDICT_BUSY,
    VERDICT_OVERLOAD,
    VERDICT_NO_KEY,
    VERDICT_DENIED,     /* by the other side's system, or revoked by it */
    VERDICT_UNANSWERED, /* that system is silent or not connected, and may be asked again */
    VERDICT_PREEMPTED,  /* only for a spurt that had been accepted, like the next */
    VERDICT_SILENT,     /* nothing came for the leg's `hang` */
    VERDICT_TOO_LONG,   /* it reached the talk limit */
};

static inline bool verdict_accepts(enum verdict verdict)
{
    return verdict <= VERDICT_PENDING;
}

const char *verdict_name(enum verdict verdict);

/* Where to count a refused spurt. */
enum counter verdict_counter(enum verdict refusal);

/* Where to count the voice packets of a refused spurt. */
enum counter verdict_drop(enum verdict refusal);
