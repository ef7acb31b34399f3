/* Neither TETRA format has PTT signalling or names its talker. A spurt begins with its first speech
 * frame, and ends when speech has stopped for a while. */
#include "base/prefetch.h"
#include "lib/datapath/leg/stuck.h"
#include "lib/datapath/lmr/lmr.h"
#include "lib/datapath/lmr/tetra/link.h"
#include "lib/datapath/lmr/tetra/payload.h"

#define SPURT_HANG (400 * MILLISECOND)
/* For so long after speech, a packet without any is a gap to conceal. After that the link is idle.
 */
#define GAP_AT_MOST (250 * MILLISECOND)

/* An end-to-end encrypted stream repeats its synchronisation, about once a second or oftener. */
enum { SYNC_LASTS = 170 }; /* frames: five multiframes */

enum { MAX_BUNDLE = 8, MAX_MISORDER = 16, MAX_MISORDER_FRAMES = 64 };

struct tetra_leg {
    struct leg leg;
    const struct tetra_format *format;

    struct {
        uint8_t per_packet, bundled;
        uint8_t synced_for; /* see seems_encrypted */
        uint32_t sent;      /* frames of this spurt */
        uint32_t timestamp;
        nanos timestamp_time; /* when the frame of that timestamp was due; 0 at first */
        bool has_content;     /* a half of the bundle did come */
        struct tetra_half bundle[MAX_BUNDLE];
    } out;

    struct {
        struct rtp_header newest;
        uint32_t index; /* of that packet's first frame */
        nanos last_speech;
        uint8_t synced_for;
    } in;

    struct tetra_link link;
    struct stuck_streams stuck; /* by SSRC */
};

static struct tetra_leg *tetra_of(const struct leg *leg)
{
    return (struct tetra_leg *)leg;
}

static bool tetra_open(struct leg *leg, struct error *error)
{
    struct tetra_leg *tetra = tetra_of(leg);
    const struct lmr_config *config = &leg->config->lmr;
    tetra->format = config->kind == LMR_TETRA_ISI ? &tetra_isi_format : &tetra_audio_format;
    tetra->out.per_packet = config->frames_per_packet;
    if (tetra->format->whole_slots && config->frames_per_packet != 2)
        return failure(error, "the TETRA ISI carries exactly 2 frames in a packet");
    if (config->frames_per_packet < 1 || config->frames_per_packet > MAX_BUNDLE)
        return failure(error, "TETRA carries 1 to %d frames in a packet", MAX_BUNDLE);
    leg->hang = SPURT_HANG;
    link_open(&tetra->link, leg);
    return true;
}

static void tetra_tick(struct leg *leg, nanos now)
{
    link_tick(&tetra_of(leg)->link, now);
}

static unsigned count_halves(const struct tetra_payload *payload, enum tetra_content content)
{
    unsigned count = 0;
    for (unsigned i = 0; i < payload->count; i++)
        count += tetra_half_content(&payload->halves[i]) == content;
    return count;
}

static bool forbids_clear(const struct leg *leg)
{
    return leg_is_end_to_end(leg) && leg_forbids_clear(&leg->config->lmr);
}

/* Ciphertext looks like speech. The only signs of it are halves that were stolen for the U-plane,
 * which carry the synchronisation, and the flag for a half that was not decrypted. Call it for each
 * half of a spurt in turn, with `synced_for` at 0 for the first. */
static bool seems_encrypted(uint8_t *synced_for, const struct tetra_half *half)
{
    const enum tetra_content content = tetra_half_content(half);
    if (content == TETRA_USER_SIGNAL)
        *synced_for = SYNC_LASTS;
    if (content != TETRA_SPEECH)
        return true;
    if (!*synced_for)
        return false;
    --*synced_for;
    return true;
}

/* Sequence numbers may start again with any talker, under the same SSRC too. So a packet is late
 * only if its timestamp says so as well. */
static struct arrival place_packet(struct tetra_leg *tetra, const struct rtp_header *header)
{
    const int64_t ticks = (int32_t)(header->timestamp - tetra->in.newest.timestamp);
    const int64_t frames =
        (ticks + (ticks < 0 ? -1 : 1) * TETRA_FRAME_TICKS / 2) / TETRA_FRAME_TICKS;
    const int ahead = rtp_sequence_ahead(header->sequence, tetra->in.newest.sequence);
    const bool late =
        ahead < 0 && ahead > -MAX_MISORDER && frames < 0 && frames > -MAX_MISORDER_FRAMES;
    const struct arrival arrival = {.index = tetra->in.index + (uint32_t)frames,
                                    .newest = !late && (ahead || frames)};
    if (arrival.newest) {
        tetra->in.newest = *header;
        tetra->in.index = arrival.index;
    }
    return arrival;
}

static enum counter pass_halves(struct tetra_leg *tetra, const struct rtp_header *header,
                                const struct tetra_payload *payload, nanos now)
{
    struct leg *leg = &tetra->leg;
    struct arrival arrival = place_packet(tetra, header);
    leg->hang = SPURT_HANG + (nanos)payload->count * TETRA_FRAME_TIME;
    enum counter fate = DROP_LATE;
    for (; arrival.delay < payload->count; arrival.delay++, arrival.index++) {
        const struct tetra_half *half = &payload->halves[arrival.delay];
        if (forbids_clear(leg) && !seems_encrypted(&tetra->in.synced_for, half)) {
            fate = fate == PACKETS_USED ? fate : DROP_LMR_CLEAR;
            continue;
        }
        if (leg_is_end_to_end(leg))
            passthrough_keep((const uint8_t *)half, sizeof(*half), &arrival.frame);
        else
            tetra_half_to_frame(half, &arrival.frame);
        leg_count(leg, TETRA_FRAMES_WITHOUT_SPEECH, arrival.frame.condition != FRAME_GOOD);
        const enum counter frame_fate = leg->ops->frame(leg, &arrival, now);
        fate = fate == PACKETS_USED ? fate : frame_fate;
    }
    return fate;
}

static enum counter hear(struct tetra_leg *tetra, const struct rtp_header *header,
                         const struct tetra_payload *payload, nanos now)
{
    struct leg *leg = &tetra->leg;
    const bool same_stream = leg->inbound && header->ssrc == tetra->in.newest.ssrc;
    const bool idle = leg_is_end_to_end(leg)
                          ? count_halves(payload, TETRA_NOTHING) == payload->count
                          : !count_halves(payload, TETRA_SPEECH);
    if (idle) {
        if (same_stream && now - tetra->in.last_speech <= GAP_AT_MOST)
            pass_halves(tetra, header, payload, now);
        return count_halves(payload, TETRA_UNDECRYPTED) ? DROP_TETRA_UNDECRYPTED : PACKETS_USED;
    }
    if (!same_stream) {
        struct stuck_stream *stuck = stuck_find(&tetra->stuck, header->ssrc, now);
        if (stuck) {
            stuck->until = now + leg->hang;
            return DROP_TOO_LONG;
        }
        if (forbids_clear(leg) && !count_halves(payload, TETRA_USER_SIGNAL) &&
            !count_halves(payload, TETRA_UNDECRYPTED))
            return DROP_LMR_CLEAR;
        if (leg->inbound && now - tetra->in.last_speech < TETRA_FRAME_TIME)
            return DROP_BUSY; /* two talk at once, rather than one after the other */
        if (leg->inbound)
            leg->ops->release(leg, now);
        const enum verdict verdict = leg->ops->request(leg, &(struct talker){0}, now);
        if (!verdict_accepts(verdict))
            return verdict_drop(verdict);
        tetra->in.newest = *header;
        tetra->in.newest.sequence--;
        tetra->in.synced_for = 0;
    }
    tetra->in.last_speech = now;
    return pass_halves(tetra, header, payload, now);
}

static enum counter tetra_receive(struct leg *leg, const struct datagram *datagram, nanos now)
{
    struct tetra_leg *tetra = tetra_of(leg);
    uint8_t room[FLOW_MAX_PAYLOAD];
    struct rtp_packet packet;
    struct tetra_payload payload;
    enum counter fate = link_receive(&tetra->link, datagram, room, &packet, now);
    if (fate == PACKETS_USED)
        fate = tetra->format->parse(packet.payload, packet.payload_size, &payload);
    return fate == PACKETS_USED ? hear(tetra, &packet.header, &payload, now) : fate;
}

/* Only the stream that passed the talk limit stays refused. */
static void tetra_dismiss(struct leg *leg, enum verdict cause, nanos now)
{
    if (cause != VERDICT_TOO_LONG)
        return;
    stuck_add(&tetra_of(leg)->stuck, tetra_of(leg)->in.newest.ssrc, now, now + leg->hang);
    leg->ops->release(leg, now);
}

static enum verdict tetra_begin(struct leg *leg, const struct talker *talker, nanos now)
{
    struct tetra_leg *tetra = tetra_of(leg);
    if (!link_can_send(&tetra->link, now))
        return VERDICT_NO_KEY;
    /* The RTP clock runs on between spurts, by whole frames. */
    if (tetra->out.timestamp_time)
        tetra->out.timestamp +=
            MAX(now - tetra->out.timestamp_time, 0) / TETRA_FRAME_TIME * TETRA_FRAME_TICKS;
    else
        tetra->out.timestamp = (uint32_t)leg_random(leg);
    tetra->out.timestamp_time = now;
    tetra->out.sent = tetra->out.bundled = tetra->out.synced_for = 0;
    tetra->out.has_content = false;
    return VERDICT_GRANTED;
}

/* A packet that would say only that its frames were lost is left out. */
static void send_bundle(struct tetra_leg *tetra)
{
    const unsigned count = tetra->out.bundled;
    if (tetra->out.has_content) {
        uint8_t *payload = link_begin_packet(&tetra->link, tetra->out.timestamp, !tetra->out.sent);
        link_finish_packet(
            &tetra->link, payload,
            tetra->format->write(payload, tetra->out.bundle, count, tetra->out.sent));
    }
    tetra->out.timestamp += count * TETRA_FRAME_TICKS;
    tetra->out.timestamp_time += count * TETRA_FRAME_TIME;
    tetra->out.sent += count;
    tetra->out.bundled = 0;
    tetra->out.has_content = false;
}

static void add_half(struct tetra_leg *tetra, const struct coded_frame *frame)
{
    const bool first = (tetra->out.sent + tetra->out.bundled) % 2 == 0;
    const bool good = frame->condition == FRAME_GOOD, end_to_end = leg_is_end_to_end(&tetra->leg);
    struct tetra_half *half = &tetra->out.bundle[tetra->out.bundled++];
    if (good && end_to_end) {
        memcpy(half, frame->bits, sizeof(*half));
    } else if (!good && !first && !end_to_end && tetra->format->whole_slots &&
               tetra->out.has_content) {
        *half = (struct tetra_half){0}; /* the ISI cannot mark it, so the first half stands in */
        memcpy(half->bits, half[-1].bits, sizeof(half->bits));
    } else {
        tetra_half_from_frame(half, frame, first);
    }
    if (!first && tetra->out.bundled > 1)
        tetra_halves_agree(half - 1);
    tetra->out.has_content |= good;
    if (tetra->out.bundled == tetra->out.per_packet)
        send_bundle(tetra);
}

static bool tetra_send(struct leg *leg, const struct coded_frame *frame, nanos now)
{
    struct tetra_leg *tetra = tetra_of(leg);
    if (!link_can_send(&tetra->link, now))
        return false;
    /* A passed-through half keeps its place in the slot, even if the spurt's first was lost. */
    if (leg_is_end_to_end(leg) && !tetra->out.sent && !tetra->out.bundled &&
        !tetra_half_is_first((const struct tetra_half *)frame->bits))
        add_half(tetra, &(struct coded_frame){.condition = FRAME_LOST});
    const bool withheld =
        forbids_clear(leg) && frame->condition == FRAME_GOOD &&
        !seems_encrypted(&tetra->out.synced_for, (const struct tetra_half *)frame->bits);
    if (withheld)
        leg_count(leg, LMR_CLEAR_FRAMES_WITHHELD, 1);
    add_half(tetra, withheld ? &(struct coded_frame){.condition = FRAME_LOST} : frame);
    return true;
}

static bool tetra_may_end(const struct leg *leg)
{
    return !tetra_of(leg)->out.bundled && tetra_of(leg)->out.sent % 2 == 0;
}

/* The peer is told nothing: the packets just stop. */
static void tetra_end(struct leg *leg, nanos now)
{
}

static void tetra_prefetch(const struct leg *leg, bool sending)
{
    const struct tetra_link *link = &tetra_of(leg)->link;
    prefetch_between(leg, &link->sealer);
    srtp_prefetch(sending ? &link->sealer : &link->opener);
    if (!sending)
        prefetch_between(link->streams, link->streams + 1);
}

const struct leg_type tetra_leg = {
    .name = "tetra",
    .format = FORMAT_TETRA,
    .passed = &tetra_passed_format,
    .end_to_end = &tetra_end_to_end_format,
    .size = sizeof(struct tetra_leg),
    .prefetch = tetra_prefetch,
    .open = tetra_open,
    .tick = tetra_tick,
    .receive = tetra_receive,
    .dismiss = tetra_dismiss,
    .begin = tetra_begin,
    .send = tetra_send,
    .may_end = tetra_may_end,
    .end = tetra_end,
};
