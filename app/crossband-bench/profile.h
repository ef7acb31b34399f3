/* Splits a real pipeline's CPU time between its codecs and the rest. The linker puts this file's
 * codec_select in front of the real one, so the code under test has no hook. */
#pragma once

#include "base/clock.h"

enum profile_stage { STAGE_DECODER, STAGE_ENCODER, STAGE_REST, STAGE_COUNT };

void profile_start(void);

/* Gives the time since the start, less what reading the clock has cost. */
void profile_stop(nanos stages[STAGE_COUNT]);
