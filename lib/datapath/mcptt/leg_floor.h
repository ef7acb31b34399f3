/* Who may talk, under floor control: where the leg's voice and keys meet lib/floor. */
#pragma once

#include "lib/datapath/mcptt/state.h"

bool floored_open(struct mcptt *mcptt, struct error *error);

/* Whether the datagram is floor control's, and not voice. */
static inline bool floored_claims(const struct mcptt *mcptt, const struct datagram *datagram)
{
    return mcptt->has_floor && (datagram->flow != &mcptt->voice ||
                                (mcptt->floor_on_voice_port && floor_claims(datagram)));
}

enum counter floored_receive(struct mcptt *mcptt, const struct datagram *datagram, nanos now);

/* Takes a voice packet that has passed every check. */
enum counter floored_hear(struct mcptt *mcptt, const struct packet_source *source,
                          struct voice_payload *payload, nanos now);

/* A voice packet could not be opened, perhaps for want of the Taken that names its key. */
void floored_miss_talker(struct mcptt *mcptt, const struct datagram *datagram, nanos now);

/* For struct leg_type, with or without floor control. */
void floored_start(struct leg *leg, nanos now);
void floored_stop(struct leg *leg, nanos now);
void floored_grant(struct leg *leg, nanos now);
bool floored_enqueue(struct leg *leg, const struct talker *talker, nanos now);
void floored_dequeue(struct leg *leg, nanos now);

void floored_tick(struct mcptt *mcptt, nanos now);
enum verdict floored_begin(struct mcptt *mcptt, const struct talker *talker, nanos now);
void floored_rename(struct mcptt *mcptt, const struct talker *talker, nanos now);
