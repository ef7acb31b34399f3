/* The stream that a leg sends. */
#pragma once

#include "lib/datapath/mcptt/state.h"

/* False if the group is encrypted and has no key to send with. */
bool sender_begin(struct mcptt *mcptt, const struct talker *talker, nanos now);
/* After sender_begin: the SSRC that the spurt will have, unless the floor assigns one. */
uint32_t sender_choose_ssrc(struct mcptt *mcptt, nanos now);
/* The stream goes on, under the new talker's key. */
void sender_rename(struct mcptt *mcptt, const struct talker *talker);
bool sender_send(struct leg *leg, const struct coded_frame *frame, nanos now);

/* Whether the SSRC is of one of this leg's latest streams. */
bool sender_has_used(const struct mcptt *mcptt, uint32_t ssrc);
