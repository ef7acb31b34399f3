#include "lib/datapath/mcptt/receiver.h"

#include <cpuid.h>
#include <pthread.h>

#include "lib/datapath/mcptt/keying.h"
#include "lib/datapath/mcptt/streams.h"

/* Work on a packet that may be forged is paid for from the worker's derivation_credit, which is the
 * time up to which such work has been booked. A step is booked for a few times what it takes, and
 * is refunded if the packet proves authentic. A packet that is not favoured pays more and may book
 * less far ahead, so that such packets cannot shut out the others. */
#define FAVOURED_HORIZON (10 * MILLISECOND)
#define OTHER_HORIZON (2 * MILLISECOND)
enum { SURCHARGE = 10, FRAMINGS = 4, PURPOSE_TAG_SHIFT = 28 };

/* No real ROC is so high, not even ours, and nearly every GUK-ID is. */
#define IMPLAUSIBLE_ROC (UINT32_C(1) << 23)

static nanos step_price;

static void set_step_price(void)
{
    unsigned eax, ebx, ecx, edx;
    const bool has_sha = __get_cpuid_count(7, 0, &eax, &ebx, &ecx, &edx) && ebx & bit_SHA;
    step_price = (has_sha ? 3 : 12) * MICROSECOND;
}

void receiver_prepare(void)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, set_step_price);
}

/* A packet that is not simply the next one of the latest stream. */
struct srtp_trial {
    struct mcptt *mcptt;
    const struct rtp_packet *packet;
    struct srtp_plaintext *plain;
    nanos now;
    bool favoured;
    nanos booked;
    const struct gmk *gmk;
    struct mcptt_stream stream; /* that it may belong to */
};

static bool book_step(struct srtp_trial *trial)
{
    nanos *booked_until = &trial->mcptt->leg.worker->derivation_credit;
    if (*booked_until - trial->now > (trial->favoured ? FAVOURED_HORIZON : OTHER_HORIZON))
        return false;
    const nanos price = step_price * (trial->favoured ? 1 : SURCHARGE);
    *booked_until = MAX(*booked_until, trial->now) + price;
    trial->booked += price;
    return true;
}

static uint32_t likely_roc(const struct srtp_trial *trial)
{
    const struct mcptt_stream *stream = &trial->stream;
    uint64_t known = stream->window.highest;
    if (stream->window.seen || streams_highest_index(&trial->mcptt->streams, stream->ssrc, &known))
        return replay_nearest_roc(known, trial->packet->header.sequence);
    return trial->mcptt->leg.config->mcptt.roc;
}

static enum counter open_under_stream_key(struct srtp_trial *trial)
{
    const struct srtp_framing framing = trial->stream.framing;
    const uint32_t roc = framing.carries_roc ? 0 : likely_roc(trial);
    struct srtp_cipher cipher;
    srtp_expand_session_key(&cipher, &trial->stream.key);
    enum counter fate = srtp_open(&cipher, framing, roc, trial->packet, trial->plain);
    if (fate == DROP_SRTP_AUTH && !framing.carries_roc && book_step(trial))
        fate = srtp_open_searching(&cipher, framing, roc, trial->packet, trial->plain);
    explicit_bzero(&cipher, sizeof(cipher));
    return fate;
}

static enum counter try_talker(struct srtp_trial *trial, uint32_t guk_id)
{
    const struct mcptt_streams *streams = &trial->mcptt->streams;
    struct mcptt_stream *stream = &trial->stream;
    const struct mcptt_stream *same_key = streams_find_key(streams, stream->gmk_serial, guk_id);
    if (same_key)
        stream->key = same_key->key;
    else if (book_step(trial))
        mcptt_keying_derive(trial->mcptt, CIPHER_RECEIVING, trial->gmk, guk_id, &stream->key);
    else
        return DROP_SRTP_PACED;
    stream->guk_id = guk_id;
    stream->window = streams_window(streams, stream->ssrc, guk_id);
    const enum counter fate = open_under_stream_key(trial);
    return fate == PACKETS_USED ? replay_check(&stream->window, trial->plain->index) : fate;
}

static bool is_authentic(enum counter fate)
{
    return fate == PACKETS_USED || fate == DROP_SRTP_REPLAYED || fate == DROP_SRTP_TOO_OLD;
}

/* A short MKI does not say who talks: it is whoever has used this SSRC, or the expected talker. */
static enum counter try_known_talkers(struct srtp_trial *trial)
{
    const struct mcptt *mcptt = trial->mcptt;
    enum counter fate = DROP_SRTP_UNKNOWN_TALKER;
    for (unsigned i = 0; i < mcptt->streams.live_count; i++) {
        const struct mcptt_stream *live = &mcptt->streams.live[i];
        if (live->gmk_serial != trial->stream.gmk_serial ||
            (live->ssrc != trial->stream.ssrc && !live->named))
            continue;
        fate = try_talker(trial, live->guk_id);
        if (is_authentic(fate) || live->named)
            return fate;
    }
    if (!*mcptt->expected.uri)
        return fate;
    if (!book_step(trial))
        return DROP_SRTP_PACED;
    return try_talker(trial, mcptt_keying_guk_id(mcptt, trial->gmk, mcptt->expected.uri));
}

/* DROP_SRTP_UNKNOWN_KEY means that the packet does not have this framing, or else not our key. */
static enum counter try_framing(struct srtp_trial *trial, struct srtp_framing framing)
{
    const struct leg *leg = &trial->mcptt->leg;
    const uint8_t *mki = srtp_find_mki(trial->packet, SRTP_AES_128_GCM, framing);
    const struct gmk *gmk = mki ? group_keys_find_gmk(leg->keys, bytes_get_be32(mki)) : NULL;
    if (!gmk)
        return DROP_SRTP_UNKNOWN_KEY;
    if (gmk->revoked)
        return DROP_SRTP_KEY_REVOKED;
    trial->gmk = gmk;
    trial->stream = (struct mcptt_stream){.ssrc = trial->packet->header.ssrc,
                                          .gmk_id = gmk->material.id,
                                          .gmk_serial = gmk->serial,
                                          .framing = framing};
    stream_take_key_times(&trial->stream, gmk);
    if (!stream_key_in_time(&trial->stream, leg_wall_time(leg, trial->now)))
        return DROP_SRTP_KEY_INACTIVE;

    if (framing.mki_size == MKI_LONG) {
        const uint32_t guk_id = bytes_get_be32(mki + MKI_SHORT);
        const bool same_purpose = (guk_id ^ gmk->material.id) >> PURPOSE_TAG_SHIFT == 0;
        return same_purpose ? try_talker(trial, guk_id) : DROP_SRTP_AUTH;
    }
    /* A short MKI and a ROC end just as a long MKI does. */
    const enum counter fate = try_known_talkers(trial);
    const bool is_long = framing.carries_roc && srtp_carried_roc(trial->packet) >= IMPLAUSIBLE_ROC;
    return fate == DROP_SRTP_UNKNOWN_TALKER && is_long ? DROP_SRTP_UNKNOWN_KEY : fate;
}

/* Number 0 is the configured one. */
static struct srtp_framing nth_framing(const struct mcptt *mcptt, unsigned number)
{
    const struct srtp_framing ours = mcptt->sender.framing;
    return (struct srtp_framing){.mki_size = number & 1 ? MKI_SHORT + MKI_LONG - ours.mki_size
                                                        : ours.mki_size,
                                 .carries_roc = number & 2 ? !ours.carries_roc : ours.carries_roc};
}

/* The tag decides. Failing that, the first framing that names a key gives the reason. */
static enum counter try_framings(struct srtp_trial *trial)
{
    enum counter reason = DROP_SRTP_UNKNOWN_KEY;
    for (unsigned number = 0; number < FRAMINGS; number++) {
        const enum counter fate = try_framing(trial, nth_framing(trial->mcptt, number));
        if (is_authentic(fate))
            return fate;
        if (reason == DROP_SRTP_UNKNOWN_KEY)
            reason = fate;
    }
    return reason;
}

static void adopt_stream(struct srtp_trial *trial)
{
    struct mcptt *mcptt = trial->mcptt;
    struct mcptt_stream *stream = &trial->stream;
    const char *expected = mcptt->expected.uri;
    stream->named = *expected && mcptt_keying_guk_id(mcptt, trial->gmk, expected) == stream->guk_id;
    replay_accept(&stream->window, trial->plain->index);
    streams_put_first(&mcptt->streams, stream);
    srtp_expand_session_key(&mcptt->cipher, &stream->key);
    mcptt->cipher_user = CIPHER_RECEIVING;
    mcptt_keying_watch_over(mcptt, trial->now);
    mcptt->leg.worker->derivation_credit -= trial->booked;
}

static bool continues_latest_stream(const struct mcptt *mcptt, const struct rtp_packet *packet,
                                    nanos now)
{
    const struct mcptt_stream *stream = &mcptt->streams.live[0];
    if (mcptt->cipher_user != CIPHER_RECEIVING || stream->ssrc != packet->header.ssrc)
        return false;
    const uint8_t *mki = srtp_find_mki(packet, SRTP_AES_128_GCM, stream->framing);
    return mki && bytes_get_be32(mki) == stream->gmk_id &&
           (stream->framing.mki_size == MKI_SHORT ||
            bytes_get_be32(mki + MKI_SHORT) == stream->guk_id) &&
           stream_key_in_time(stream, leg_wall_time(&mcptt->leg, now));
}

/* From the configured peer, and not talking over somebody: a packet that would be heard. */
static bool is_favoured(const struct mcptt *mcptt, const struct datagram *datagram, uint32_t ssrc,
                        nanos now)
{
    const struct leg *leg = &mcptt->leg;
    const bool rival = leg->inbound && ssrc != mcptt->spurt.ssrc && now < mcptt->spurt.overdue_at;
    return !rival && !leg->outbound && ip_equal(&datagram->source, &mcptt->voice.remote.ip);
}

enum counter receiver_open(struct mcptt *mcptt, const struct datagram *datagram,
                           const struct rtp_packet *packet, struct srtp_plaintext *plain, nanos now)
{
    struct mcptt_stream *latest = &mcptt->streams.live[0];
    if (continues_latest_stream(mcptt, packet, now) &&
        srtp_open(&mcptt->cipher, latest->framing,
                  replay_nearest_roc(latest->window.highest, packet->header.sequence), packet,
                  plain) == PACKETS_USED) {
        const enum counter fate = replay_check(&latest->window, plain->index);
        if (fate == PACKETS_USED) {
            replay_accept(&latest->window, plain->index);
            mcptt->keys_used_at = now;
        }
        return fate;
    }

    if (packet->payload_size < SRTP_GCM_TAG_SIZE + MKI_SHORT)
        return DROP_SRTP_TRUNCATED;
    struct srtp_trial trial = {.mcptt = mcptt,
                               .packet = packet,
                               .plain = plain,
                               .now = now,
                               .favoured = is_favoured(mcptt, datagram, packet->header.ssrc, now)};
    const enum counter fate = try_framings(&trial);
    if (fate == PACKETS_USED)
        adopt_stream(&trial);
    explicit_bzero(&trial.stream.key, sizeof(trial.stream.key));
    return fate;
}

bool receiver_sees_gmk(const struct mcptt *mcptt, const struct rtp_packet *packet)
{
    for (unsigned number = 0; number < FRAMINGS; number++) {
        const uint8_t *mki = srtp_find_mki(packet, SRTP_AES_128_GCM, nth_framing(mcptt, number));
        /* Silence may end in zeros, which a careless ID would match. */
        if (mki && bytes_get_be32(mki) && group_keys_find_gmk(mcptt->leg.keys, bytes_get_be32(mki)))
            return true;
    }
    return false;
}
