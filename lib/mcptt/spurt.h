/* Who may talk. Without floor control the voice itself says so: a spurt begins with its first
 * speech, and ends when it falls silent or another talker follows it. */
#pragma once

#include "lib/mcptt/state.h"

/* The peer's spurt ends after so long without a frame: two of DTX's SID intervals and a half. */
#define SPURT_HANG (400 * MILLISECOND)

/* Takes a packet that has passed every check. */
enum counter spurt_hear(struct mcptt *mcptt, const struct packet_source *source,
                        struct amrwb_payload *payload, nanos now);
void spurt_tick(struct mcptt *mcptt, nanos now);

/* For struct leg_type. */
void spurt_dismiss(struct leg *leg, enum verdict cause, nanos now);
enum verdict spurt_begin(struct leg *leg, const struct talker *talker, nanos now);
void spurt_rename(struct leg *leg, const struct talker *talker, nanos now);
void spurt_end(struct leg *leg, nanos now);
