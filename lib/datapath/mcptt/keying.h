/* Keeps a leg's derived keys in step with the key table, and wipes them once they are idle. */
#pragma once

#include "lib/datapath/mcptt/state.h"

void mcptt_keying_follow_table(struct mcptt *mcptt);

/* Before anything that depends on a key or on `clear`. */
static inline void mcptt_keying_refresh(struct mcptt *mcptt)
{
    if (key_watch_changed(&mcptt->watch))
        mcptt_keying_follow_table(mcptt);
}

/* The leg has just stored a derived key. */
void mcptt_keying_watch_over(struct mcptt *mcptt, nanos now);
void mcptt_keying_tick(struct mcptt *mcptt, nanos now);

/* Who talks under a short MKI from now on. The URI may be empty. */
void mcptt_keying_expect(struct mcptt *mcptt, const char uri[CALL_URI_MAX]);

/* The talker's GUK-ID; or in a private call the PCK-ID, whoever talks (TS 33.180 7.4.1). */
uint32_t mcptt_keying_guk_id(const struct mcptt *mcptt, const struct gmk *gmk, const char *uri);
void mcptt_keying_derive(const struct mcptt *mcptt, enum cipher_user user, const struct gmk *gmk,
                         uint32_t guk_id, struct srtp_session_key *key);
void mcptt_keying_wipe_sender(struct mcptt *mcptt);
