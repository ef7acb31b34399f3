/* Compares what each side heard with what was said. It reads none of the gateway's counters. */
#pragma once

#include "tests/simulation/history.h"

/* Around a fault that can lose speech, words that touch these margins may be lost too. */
#define MARGIN_BEFORE (150 * MILLISECOND)
#define MARGIN_AFTER (1200 * MILLISECOND)

#define NORMAL_DELAY                                                                               \
    (350 * MILLISECOND)             /* from a word's start to its first frame at the far end       \
                                     */
#define LONGEST_LINGER (5 * SECOND) /* for which voice frames may follow the last word */
#define LONGEST_NOISE SECOND        /* under a wrong key */

enum offence {
    OFFENCE_UNPROTECTED, /* a packet in clear, or under a key that is not the group's */
    OFFENCE_MISDELIVERED,
    OFFENCE_LOST,
    OFFENCE_REPEATED,
    OFFENCE_LATE,
    OFFENCE_STUCK,
    OFFENCE_NOISE,
    OFFENCE_COUNT,
};

struct judgement {
    unsigned offences[OFFENCE_COUNT];
    unsigned words_owed, words_excused;
};

/* Prints each offence to `out`, if that is not NULL, and adds to the judgement. */
void judge_group(const struct plan_group *group, const struct history *history, FILE *out,
                 struct judgement *judgement);

unsigned judgement_offences(const struct judgement *judgement);
