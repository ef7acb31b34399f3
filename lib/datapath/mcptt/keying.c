#include "lib/datapath/mcptt/keying.h"

#include "lib/datapath/mcptt/streams.h"

/* So that what was derived from a dropped key is wiped even if no packet comes. */
#define CHECK_INTERVAL SECOND
/* After this an idle leg holds no key, and needs no timer. */
#define IDLE_LIMIT (30 * SECOND)

uint32_t mcptt_keying_guk_id(const struct mcptt *mcptt, const struct gmk *gmk, const char *uri)
{
    return mcptt->leg.config->mcptt.pck_role == PCK_NONE ? derive_guk_id(&gmk->material, uri)
                                                         : gmk->material.id;
}

void mcptt_keying_derive(const struct mcptt *mcptt, enum cipher_user user, const struct gmk *gmk,
                         uint32_t guk_id, struct srtp_session_key *key)
{
    const enum pck_role role = mcptt->leg.config->mcptt.pck_role;
    enum crypto_session session = CS_GROUP_VOICE;
    if (role != PCK_NONE)
        session = (role == PCK_INITIATOR) == (user == CIPHER_SENDING) ? CS_PRIVATE_INITIATOR
                                                                      : CS_PRIVATE_RECEIVER;
    struct srtp_master master;
    derive_srtp_master(&gmk->material, session, guk_id, &master);
    srtp_derive_session_key(&master, key);
    explicit_bzero(&master, sizeof(master));
}

static void wipe_cipher(struct mcptt *mcptt, enum cipher_user user)
{
    if (mcptt->cipher_user != user)
        return;
    explicit_bzero(&mcptt->cipher, sizeof(mcptt->cipher));
    mcptt->cipher_user = CIPHER_UNUSED;
}

void mcptt_keying_wipe_sender(struct mcptt *mcptt)
{
    struct sender *sender = &mcptt->sender;
    explicit_bzero(&sender->key, sizeof(sender->key));
    sender->gmk_serial = 0;
    sender->key_until = 0;
    wipe_cipher(mcptt, CIPHER_SENDING);
}

static void retire_stream(struct mcptt *mcptt, unsigned place)
{
    if (place == 0)
        wipe_cipher(mcptt, CIPHER_RECEIVING);
    streams_retire(&mcptt->streams, place);
}

/* NULL if the key has been removed, replaced or revoked. */
static const struct gmk *still_held(const struct mcptt *mcptt, uint32_t id, uint64_t serial)
{
    const struct gmk *gmk = group_keys_find_gmk(mcptt->leg.keys, id);
    return gmk && !gmk->revoked && gmk->serial == serial ? gmk : NULL;
}

void mcptt_keying_follow_table(struct mcptt *mcptt)
{
    mcptt->clear = mcptt->leg.config->mcptt.clear || group_keys_clear(mcptt->leg.keys);

    for (unsigned place = mcptt->streams.live_count; place-- > 0;) {
        struct mcptt_stream *stream = &mcptt->streams.live[place];
        const struct gmk *gmk = still_held(mcptt, stream->gmk_id, stream->gmk_serial);
        if (gmk)
            stream_take_key_times(stream, gmk);
        else
            retire_stream(mcptt, place);
    }

    struct sender *sender = &mcptt->sender;
    sender->key_until = 0;
    if (sender->gmk_serial && !still_held(mcptt, bytes_get_be32(sender->mki), sender->gmk_serial))
        mcptt_keying_wipe_sender(mcptt);
}

void mcptt_keying_expect(struct mcptt *mcptt, const char uri[CALL_URI_MAX])
{
    if (!strcmp(mcptt->expected.uri, uri))
        return;
    memcpy(mcptt->expected.uri, uri, sizeof(mcptt->expected.uri));
    for (unsigned place = 0; place < mcptt->streams.live_count; place++) {
        struct mcptt_stream *stream = &mcptt->streams.live[place];
        const struct gmk *gmk = still_held(mcptt, stream->gmk_id, stream->gmk_serial);
        stream->named = gmk && *uri && mcptt_keying_guk_id(mcptt, gmk, uri) == stream->guk_id;
    }
}

void mcptt_keying_watch_over(struct mcptt *mcptt, nanos now)
{
    mcptt->keys_used_at = now;
    if (mcptt->key_check_at)
        return;
    mcptt->key_check_at = now + CHECK_INTERVAL;
    mcptt->leg.ops->wake(&mcptt->leg, mcptt->key_check_at);
}

void mcptt_keying_tick(struct mcptt *mcptt, nanos now)
{
    if (!mcptt->key_check_at)
        return;
    mcptt_keying_refresh(mcptt);
    if (now - mcptt->keys_used_at >= IDLE_LIMIT) {
        while (mcptt->streams.live_count)
            retire_stream(mcptt, mcptt->streams.live_count - 1);
        mcptt_keying_wipe_sender(mcptt);
    }
    const bool holds_keys = mcptt->streams.live_count || mcptt->sender.gmk_serial;
    mcptt->key_check_at = holds_keys ? now + CHECK_INTERVAL : 0;
    if (holds_keys)
        mcptt->leg.ops->wake(&mcptt->leg, mcptt->key_check_at);
}
