/* What the two roles share. Private to this folder. */
#pragma once

#include "base/util.h"
#include "lib/datapath/mcptt/floor/floor.h"

/* TS 24.380 11 gives most of the repeat timers no default. A second is the usual choice. */
#define FLOOR_REPEAT SECOND                /* T7, T8, T20, T100, T101 and T104 */
#define STRAGGLERS_FOR (200 * MILLISECOND) /* voice that its own Release or Idle overtook */
/* T1 and T103. The default is 4 s, and may be up to 6. This outlasts a stall of 4 s. */
#define END_OF_MEDIA (4500 * MILLISECOND)

extern const struct floor_machine participant_machine, server_machine;

static inline const struct floor_config *floor_settings(const struct floor *floor)
{
    return &floor->leg->config->floor;
}

/* With its Floor Indicator. */
struct floor_message floor_compose(const struct floor *floor, enum floor_type type, bool emergency);

/* The priority that a radio asks with. */
uint8_t floor_priority_of(const struct floor *floor, const struct talker *radio);

/* Who a Request or a Taken says is talking. `priority` is as floor messages state it. */
struct talker floor_talker_of(const struct floor *floor, const struct floor_message *message,
                              uint8_t priority);

/* Asks the call to carry the turn's talker. */
enum verdict floor_ask_call(struct floor *floor, const struct talker *talker, nanos now);

/* Adds to what is known of the turn's talker, and tells the call if that is news. */
void floor_learn(struct floor *floor, const struct talker *talker, nanos now);

/* Ends the peer's turn, and its spurt. */
void floor_close_turn(struct floor *floor, nanos now);

static inline nanos floor_silence_due(const struct floor *floor)
{
    return floor->turn.open ? floor->turn.last_voice + END_OF_MEDIA : NEVER;
}
