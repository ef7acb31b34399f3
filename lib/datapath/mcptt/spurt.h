/* Who may talk. Without floor control the voice itself says so: a spurt begins with its first
 * speech, and ends when it falls silent or another talker follows it. */
#pragma once

#include "lib/datapath/mcptt/state.h"

/* The peer's spurt ends after so long without a frame: two of DTX's SID intervals and a half. */
#define SPURT_HANG (400 * MILLISECOND)
/* Or after so long with nothing but comfort noise, which a phone may send for a whole call. */
#define SPURT_LONGEST_PAUSE (2 * SECOND)

/* Takes a packet that has passed every check. */
enum counter mcptt_spurt_hear(struct mcptt *mcptt, const struct packet_source *source,
                              struct voice_payload *payload, nanos now);
void mcptt_spurt_tick(struct mcptt *mcptt, nanos now);

/* These also serve lib/datapath/mcptt/leg_floor.h. */

typedef enum counter packet_carrier(struct mcptt *mcptt, const struct packet_source *source,
                                    struct voice_payload *payload, nanos now);

/* The talk limit has cut off the spurt's stream. Other streams may follow it. */
void mcptt_spurt_shut_out(struct mcptt *mcptt, nanos now);
/* Whether the packet's stream was cut off, and has had no pause since that would end a spurt. */
bool mcptt_spurt_is_shut_out(struct mcptt *mcptt, const struct packet_source *source,
                             const struct voice_payload *payload, nanos now);
/* The spurt is of this packet's stream from here on. */
void mcptt_spurt_follow(struct mcptt *mcptt, const struct rtp_header *header);
/* Hands the frames to the call. The packet counts as used if any of them is. */
packet_carrier spurt_pass_frames;
/* False if there is no room. */
bool mcptt_spurt_hold(struct mcptt *mcptt, const struct packet_source *source,
                      const struct voice_payload *payload);
/* Frames that the carrier does not take, or all with NULL, are counted as discarded. */
void mcptt_spurt_empty_hold(struct mcptt *mcptt, packet_carrier *carrier, nanos now);
