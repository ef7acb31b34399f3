/* Our spurts: as the home, Start; as a serving RFSS, Request until Grant. Then the header word, the
 * voice, and End four times. */
#include "base/util.h"
#include "lib/datapath/lmr/issi/issi.h"

#define REQUEST_REPEAT (500 * MILLISECOND) /* Trequest */
#define WAIT_TIMEOUT (5 * SECOND)
#define MUTED_HEARTBEAT (500 * MILLISECOND) /* Tmuteprogress */

enum {
    REQUESTS = 2, /* RequestTimeout is 1 s */
    HIGHEST_LEVEL = 0x0f,
};

static void send_spurt_packet(struct issi_leg *issi, enum issi_type type,
                              struct issi_packet *packet)
{
    const struct issi_outbound *out = &issi->out;
    memset(packet, 0, offsetof(struct issi_packet, has_header));
    packet->type = type;
    packet->tsn = out->tsn;
    packet->options = out->options;
    packet->muted = out->muted;
    packet->has_talker = type != ISSI_END && type != ISSI_HEARTBEAT;
    packet->talker = out->talker;
    issi_send(issi, packet);
}

static void send_signal(struct issi_leg *issi, enum issi_type type)
{
    send_spurt_packet(issi, type, &(struct issi_packet){0});
}

static void set_due(struct issi_leg *issi, nanos due)
{
    issi->out.due = due;
    issi->leg.ops->wake(&issi->leg, due);
}

static void repeat_signal(struct issi_leg *issi, enum issi_type type, nanos period, nanos now)
{
    send_signal(issi, type);
    issi->out.repeats--;
    set_due(issi, now + period);
}

void issi_hurry_end(struct issi_leg *issi)
{
    for (; issi->out.phase == ISSI_IDLE && issi->out.repeats; issi->out.repeats--)
        send_signal(issi, ISSI_END);
}

static uint8_t priority_of(const struct talker *talker)
{
    if (talker->emergency)
        return ISSI_PRIORITY_PREEMPTIVE | HIGHEST_LEVEL;
    return talker->priority ? ISSI_PRIORITY_PREEMPTIVE | talker->priority >> 4
                            : P25_DEFAULT_PRIORITY;
}

void issi_rename(struct leg *leg, const struct talker *talker, nanos now)
{
    struct issi_leg *issi = issi_of(leg);
    issi->out.options = p25_service_options(&issi->sender, talker);
    issi->out.talker = (struct issi_talker){.wacn = leg->config->lmr.wacn,
                                            .system = leg->config->lmr.system,
                                            .unit = talker->unit,
                                            .priority = priority_of(talker)};
}

static void ask_home(struct issi_leg *issi, nanos now)
{
    issi->out.phase = ISSI_REQUESTING;
    issi->out.repeats = REQUESTS;
    repeat_signal(issi, ISSI_REQUEST, REQUEST_REPEAT, now);
}

enum verdict issi_begin(struct leg *leg, const struct talker *talker, nanos now)
{
    struct issi_leg *issi = issi_of(leg);
    struct issi_outbound *out = &issi->out;
    if (!p25_sender_begin(&issi->sender, leg))
        return VERDICT_NO_KEY;
    issi_hurry_end(issi);
    out->tsn = issi_next_tsn(issi, out->tsn);
    out->granted = issi->home;
    out->muted = out->announced = false;
    out->bundled = 0;
    issi_rename(leg, talker, now);
    if (!issi->home) {
        ask_home(issi, now);
        return VERDICT_PENDING;
    }
    out->phase = ISSI_TALKING;
    out->repeats = ISSI_STARTS;
    repeat_signal(issi, ISSI_START, ISSI_START_REPEAT, now);
    return VERDICT_GRANTED;
}

static void send_header(struct issi_leg *issi, const struct p25_sync *sync)
{
    const struct lmr_config *config = &issi->leg.config->lmr;
    struct issi_packet packet = {.has_header = true,
                                 .header = {.sync = *sync,
                                            .group = config->called_unit ? 0 : config->group,
                                            .nid = config->nac << 4,
                                            .frames_per_packet = issi->frames_per_packet}};
    if (!issi->out.muted)
        send_spurt_packet(issi, ISSI_PROGRESS, &packet);
}

static void send_bundle(struct issi_leg *issi, nanos now)
{
    struct issi_outbound *out = &issi->out;
    struct issi_packet packet;
    packet.has_header = false;
    packet.voice_count = out->bundled;
    memcpy(packet.voice, out->bundle, sizeof(out->bundle));
    if (!out->muted)
        send_spurt_packet(issi, ISSI_PROGRESS, &packet);
    issi->rtp.timestamp += out->bundled * P25_FRAME_TICKS;
    out->last_voice = now;
    out->bundled = 0;
}

static void pass_frame(struct issi_leg *issi, const struct coded_frame *frame, nanos now)
{
    struct p25_passed_frame passed;
    if (!p25_sender_pass(&issi->sender, &issi->leg, frame, &passed)) {
        issi->rtp.sequence++; /* so that the peer sees the loss, and keeps its count */
        issi->rtp.timestamp += P25_FRAME_TICKS;
        return;
    }
    if (passed.has_header)
        send_header(issi, &passed.header);
    passed.voice.channel_status = 0;
    issi->out.bundle[issi->out.bundled++] = passed.voice;
    send_bundle(issi, now);
}

bool issi_send_frame(struct leg *leg, const struct coded_frame *frame, nanos now)
{
    struct issi_leg *issi = issi_of(leg);
    struct issi_outbound *out = &issi->out;
    const bool first = !out->announced;
    out->announced = true;
    if (first)
        issi->rtp.timestamp += p25_ticks_of_pause(out->last_voice, now);
    if (issi->sender.end_to_end) {
        pass_frame(issi, frame, now);
        return true;
    }
    if (first)
        send_header(issi, &issi->sender.sync);
    if (!p25_sender_frame(&issi->sender, leg, frame, &out->bundle[out->bundled]))
        return false;
    if (++out->bundled == issi->frames_per_packet)
        send_bundle(issi, now);
    return true;
}

bool issi_may_end(const struct leg *leg)
{
    return !issi_of(leg)->out.bundled;
}

void issi_end(struct leg *leg, nanos now)
{
    struct issi_leg *issi = issi_of(leg);
    p25_sender_end(&issi->sender);
    issi->out.phase = ISSI_IDLE;
    issi->out.echo_until = now + P25_ECHO_WITHIN;
    issi->out.repeats = ISSI_ENDS;
    repeat_signal(issi, ISSI_END, ISSI_END_REPEAT, now);
}

static void give_up(struct issi_leg *issi, enum verdict verdict, nanos now)
{
    issi_end(&issi->leg, now);
    issi->leg.ops->answer(&issi->leg, verdict, now);
}

void issi_yield(struct issi_leg *issi, const struct issi_packet *rival, nanos now)
{
    const struct issi_outbound *out = &issi->out;
    if (out->phase == ISSI_IDLE)
        return;
    if (out->muted)
        give_up(issi, VERDICT_PREEMPTED, now);
    else if (!out->granted &&
             issi_packet_rank(rival) >> 5 >= issi_rank(out->options, out->talker.priority) >> 5)
        give_up(issi, VERDICT_BUSY, now); /* the levels within a type never pre-empt */
}

static void start_talking(struct issi_leg *issi, nanos now)
{
    issi->out.phase = ISSI_TALKING;
    issi->out.repeats = 0;
    issi->leg.ops->answer(&issi->leg, VERDICT_GRANTED, now);
}

static void set_muted(struct issi_leg *issi, bool muted, nanos now)
{
    issi->out.muted = muted;
    send_signal(issi, ISSI_HEARTBEAT);
    set_due(issi, now + MUTED_HEARTBEAT);
}

enum counter issi_receive_answer(struct issi_leg *issi, const struct issi_packet *packet, nanos now)
{
    struct issi_outbound *out = &issi->out;
    const bool about_muting = packet->type == ISSI_MUTE || packet->type == ISSI_UNMUTE;
    if (packet->type >= ISSI_TYPE_COUNT || out->phase == ISSI_IDLE || packet->tsn != out->tsn ||
        (issi->home && !about_muting))
        return DROP_LMR_UNEXPECTED;
    if (about_muting) {
        if (out->phase != ISSI_TALKING) /* a Mute is all that tells of a lost Grant */
            start_talking(issi, now);
        set_muted(issi, packet->type == ISSI_MUTE, now);
    } else if (packet->type == ISSI_GRANT) {
        out->granted = true;
        if (out->phase != ISSI_TALKING)
            start_talking(issi, now);
    } else if (packet->type == ISSI_DENY) {
        give_up(issi, VERDICT_DENIED, now);
    } else if (out->phase == ISSI_REQUESTING) {
        out->phase = ISSI_WAITING;
        set_due(issi, now + WAIT_TIMEOUT);
    }
    return PACKETS_USED;
}

void issi_tick_outbound(struct issi_leg *issi, nanos now)
{
    struct issi_outbound *out = &issi->out;
    if (now < out->due) {
        issi->leg.ops->wake(&issi->leg, out->due);
        return;
    }
    out->due = NEVER;
    if (out->phase == ISSI_WAITING)
        ask_home(issi, now);
    else if (out->phase == ISSI_REQUESTING && out->repeats)
        repeat_signal(issi, ISSI_REQUEST, REQUEST_REPEAT, now);
    else if (out->phase == ISSI_REQUESTING)
        start_talking(issi, now); /* unanswered: the home can still mute us, and no word is lost */
    else if (out->phase == ISSI_TALKING && out->muted)
        set_muted(issi, true, now);
    else if (out->phase == ISSI_TALKING && out->repeats)
        repeat_signal(issi, ISSI_START, ISSI_START_REPEAT, now);
    else if (out->repeats)
        repeat_signal(issi, ISSI_END, ISSI_END_REPEAT, now);
}
