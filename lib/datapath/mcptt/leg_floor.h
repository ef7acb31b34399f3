/* Who may talk, under floor control: where the leg's voice and keys meet floor/. */
#pragma once

#include "lib/datapath/mcptt/state.h"

bool leg_floor_open(struct mcptt *mcptt, struct error *error);

/* Whether the datagram is floor control's, and not voice. */
static inline bool leg_floor_claims(const struct mcptt *mcptt, const struct datagram *datagram)
{
    return mcptt->has_floor && (datagram->flow != &mcptt->voice ||
                                (mcptt->floor_on_voice_port && floor_claims(datagram)));
}

enum counter leg_floor_receive(struct mcptt *mcptt, const struct datagram *datagram, nanos now);

/* Takes a voice packet that has passed every check. */
enum counter leg_floor_hear(struct mcptt *mcptt, const struct packet_source *source,
                            struct voice_payload *payload, nanos now);

/* A voice packet could not be opened, perhaps for want of the Taken that names its key. */
void leg_floor_miss_talker(struct mcptt *mcptt, const struct datagram *datagram, nanos now);

/* For struct leg_type, with or without floor control. */
void leg_floor_start(struct leg *leg, nanos now);
void leg_floor_stop(struct leg *leg, nanos now);
void leg_floor_grant(struct leg *leg, nanos now);
bool leg_floor_enqueue(struct leg *leg, const struct talker *talker, nanos now);
void leg_floor_dequeue(struct leg *leg, nanos now);

void leg_floor_tick(struct mcptt *mcptt, nanos now);
enum verdict leg_floor_begin(struct mcptt *mcptt, const struct talker *talker, nanos now);
void leg_floor_rename(struct mcptt *mcptt, const struct talker *talker, nanos now);
