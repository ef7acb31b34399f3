/* The peer's spurts. Any of Request, Start and Progress opens one, in either role, because real
 * equipment leaves out each of them. */
#include "base/util.h"
#include "lib/datapath/lmr/issi/issi.h"

#define ASKS_AGAIN_WITHIN (6 * SECOND) /* after a Wait */
#define MUTE_REPEAT (250 * MILLISECOND)

enum { RENAMED_WITHIN = 4 }; /* packets */

static struct issi_ended *find_ended(struct issi_leg *issi, uint16_t tsn, nanos now)
{
    for (unsigned i = 0; i < ISSI_ENDED_REMEMBERED; i++)
        if (issi->ended[i].tsn == tsn && now < issi->ended[i].until)
            return &issi->ended[i];
    return NULL;
}

static struct issi_ended *remember_ended(struct issi_leg *issi, uint16_t tsn, uint16_t sequence,
                                         nanos now)
{
    struct issi_ended *ended = &issi->ended[issi->ended_next++ % ISSI_ENDED_REMEMBERED];
    *ended = (struct issi_ended){.until = now + ISSI_ENDED_FOR, .sequence = sequence, .tsn = tsn};
    return ended;
}

/* One that merely timed out is not remembered, so that it can go on after an outage. */
static void close_spurt(struct issi_leg *issi, bool for_good, nanos now)
{
    if (for_good)
        remember_ended(issi, issi->in.tsn, issi->in.sequence, now);
    issi->in.named &= !for_good;
    issi->in.open = false;
    p25_receiver_end(&issi->receiver, &issi->leg);
    issi->leg.ops->release(&issi->leg, now);
}

static void set_deadline(struct issi_leg *issi, nanos deadline)
{
    issi->in.deadline = deadline;
    issi->leg.ops->wake(&issi->leg, deadline);
}

static void send_answer(struct issi_leg *issi, enum issi_type type, uint16_t tsn)
{
    issi_send_control(issi, type, tsn, P25_DEFAULT_PRIORITY);
}

/* Only the home arbitrates. There is no revoke: a talker who has lost is muted. */
static enum counter refuse(struct issi_leg *issi, const struct issi_packet *packet,
                           enum verdict verdict, nanos now)
{
    if (issi->home && packet->type == ISSI_REQUEST) {
        send_answer(issi, ISSI_DENY, packet->tsn);
    } else if (issi->home && !packet->muted && now >= issi->in.next_mute) {
        send_answer(issi, ISSI_MUTE, packet->tsn);
        issi->in.next_mute = now + MUTE_REPEAT;
    }
    return packet->type == ISSI_PROGRESS || packet->voice_count ? verdict_drop(verdict)
                                                                : PACKETS_USED;
}

static bool is_echo(const struct issi_leg *issi, const struct issi_packet *packet, nanos now)
{
    const struct issi_outbound *out = &issi->out;
    return packet->talker.unit && packet->talker.unit == out->talker.unit &&
           packet->talker.wacn == out->talker.wacn && packet->talker.system == out->talker.system &&
           (out->phase != ISSI_IDLE || now < out->echo_until);
}

static bool has_stopped(const struct issi_inbound *in, nanos now)
{
    return !in->open || in->ending || (in->heard && now - in->last_packet > P25_DISPLACED_AFTER);
}

/* One real home marks everything as losing, so that only chooses between two spurts. */
static bool displaces(const struct issi_leg *issi, const struct issi_packet *packet, nanos now)
{
    const struct issi_inbound *in = &issi->in;
    if (!issi->leg.inbound || has_stopped(in, now))
        return true;
    if (in->losing != packet->losing)
        return in->losing;
    if (!issi->home && packet->type == ISSI_START && !packet->losing)
        return true;
    return issi_packet_rank(packet) > issi_rank(in->options, in->talker.priority);
}

/* A peer that has restarted may use the TSN again. A home that gives a talker the floor back just
 * goes on with that talker's voice. */
static bool begins_again(const struct issi_leg *issi, const struct issi_ended *ended,
                         const struct issi_packet *packet, uint16_t sequence, nanos now)
{
    const int ahead = rtp_sequence_ahead(sequence, ended->sequence);
    if (packet->type == ISSI_REQUEST || packet->type == ISSI_START)
        return !issi_is_late_copy(sequence, ended->sequence, now - (ended->until - ISSI_ENDED_FOR));
    return !issi->home && ahead > 0 && (packet->voice_count || packet->has_header) &&
           (has_stopped(&issi->in, now) || (issi->in.losing && !packet->losing));
}

/* For a packet of another spurt than the one being followed. PACKETS_USED means go ahead. */
static enum counter screen(struct issi_leg *issi, const struct issi_packet *packet,
                           uint16_t sequence, nanos now)
{
    struct issi_ended *ended = find_ended(issi, packet->tsn, now);
    if (ended && !ended->echo && begins_again(issi, ended, packet, sequence, now)) {
        ended->until = 0;
        ended = NULL;
    }
    if (!ended && is_echo(issi, packet, now)) {
        ended = remember_ended(issi, packet->tsn, sequence, now);
        ended->echo = true;
    }
    if (!ended)
        return PACKETS_USED;
    if (!ended->echo)
        return DROP_LMR_SPURT_ENDED;
    ended->until = now + ISSI_ENDED_FOR;
    return DROP_LOOP;
}

/* Whether the packet is of the spurt that is being followed, or that an outage has closed. */
static bool continues(const struct issi_inbound *in, const struct issi_packet *packet, nanos now)
{
    return in->tsn == packet->tsn && issi_units_agree(in->talker.unit, packet->talker.unit) &&
           (in->open || (in->named && packet->type == ISSI_PROGRESS &&
                         now - in->last_packet < ISSI_LONGEST_OUTAGE));
}

static void open_spurt(struct issi_leg *issi, const struct issi_packet *packet, uint16_t sequence,
                       nanos now)
{
    struct issi_inbound *in = &issi->in;
    const bool named = continues(in, packet, now);
    if (issi_link_of(in->tsn) == issi_link_of(packet->tsn) &&
        p25_is_overtaken(rtp_sequence_ahead(sequence, in->sequence)))
        sequence = in->sequence;
    if (in->open) {
        const bool cut_off = issi->leg.inbound && !in->ending;
        if (cut_off && issi->home)
            send_answer(issi, ISSI_MUTE, in->tsn);
        close_spurt(issi, in->ending || (cut_off && !issi->home), now);
    }
    *in = (struct issi_inbound){.open = true,
                                .named = named,
                                .tsn = packet->tsn,
                                .sequence = sequence,
                                .next_mute = in->next_mute,
                                .strays_until = in->strays_until};
    issi_yield(issi, packet, now);
}

/* Real talkers go unnamed in some packets and lose their options in others, so what is known is
 * only ever added to. True if there is news. */
static bool learn_talker(struct issi_inbound *in, const struct issi_packet *packet)
{
    const struct issi_talker *named = packet->talker.unit ? &packet->talker : &in->talker;
    const bool news =
        named->unit != in->talker.unit || packet->options & ~in->options & P25_EMERGENCY;
    const uint8_t priority = MAX(in->talker.priority, packet->talker.priority);
    in->talker = *named;
    in->talker.priority = priority;
    in->options |= packet->options;
    in->losing = packet->losing;
    return news;
}

static enum verdict ask_call(struct issi_leg *issi, const struct issi_packet *packet, bool news,
                             nanos now)
{
    struct leg *leg = &issi->leg;
    const struct issi_inbound *in = &issi->in;
    if (leg->inbound && !news && packet->type != ISSI_REQUEST)
        return VERDICT_GRANTED;
    const struct talker talker = {
        .unit = in->talker.unit,
        .emergency = in->options & P25_EMERGENCY,
        .can_wait =
            issi->home && packet->type == ISSI_REQUEST && !in->heard && !packet->voice_count,
        .priority = in->talker.priority >= ISSI_PRIORITY_PREEMPTIVE ? in->talker.priority : 0,
    };
    if (leg->inbound && news)
        leg->ops->identify(leg, &talker, now);
    return leg->ops->request(leg, &talker, now);
}

static void accept_talk(struct issi_leg *issi, const struct issi_packet *packet,
                        enum verdict verdict)
{
    issi->in.granted = verdict == VERDICT_GRANTED;
    if (issi->home && packet->type == ISSI_REQUEST) {
        issi->in.requested = true;
        send_answer(issi, verdict == VERDICT_GRANTED ? ISSI_GRANT : ISSI_WAIT, packet->tsn);
    } else if (packet->muted) {
        send_answer(issi, ISSI_UNMUTE, packet->tsn);
    }
}

/* A spurt that would cut off a phone waits until it has shown its group or its key. That delays no
 * speech, which cannot be played before then. A Request must be answered at once. */
static bool must_show_itself(const struct issi_leg *issi, const struct issi_packet *packet)
{
    const struct issi_inbound *in = &issi->in;
    return issi->leg.outbound && !issi->leg.inbound && !in->named && !issi->receiver.told &&
           packet->type != ISSI_REQUEST && !packet->has_header &&
           (in->options & P25_EMERGENCY || in->talker.priority >= ISSI_PRIORITY_PREEMPTIVE);
}

/* Its encryption sync has shown that the spurt is another group's. */
static enum counter expel(struct issi_leg *issi, uint16_t sequence, nanos now)
{
    const enum counter fate = p25_receiver_refusal(&issi->receiver);
    issi_remember_stray(issi,
                        (struct issi_stray){.sync = issi->receiver.told_sync,
                                            .unit = issi->in.talker.unit,
                                            .tsn = issi->in.tsn,
                                            .sequence = sequence},
                        now);
    close_spurt(issi, false, now);
    return fate;
}

static enum counter take_voice(struct issi_leg *issi, const struct issi_packet *packet,
                               uint16_t sequence, nanos now)
{
    struct issi_inbound *in = &issi->in;
    if (!in->named)
        in->named =
            p25_addressee_of(&issi->leg.config->lmr, packet->has_header ? packet->header.group : 0,
                             in->talker.unit) == P25_THIS_CALL;
    if (in->named && !issi->receiver.named)
        p25_receiver_name(&issi->receiver);
    if (packet->has_header)
        p25_receiver_header(&issi->receiver, &issi->leg, &packet->header.sync, sequence, now);
    if (!packet->voice_count)
        return PACKETS_USED;
    return p25_receiver_voice(&issi->receiver, &issi->leg, packet->voice, packet->voice_count,
                              sequence, now);
}

static enum counter follow_spurt(struct issi_leg *issi, const struct issi_packet *packet,
                                 uint16_t sequence, nanos now)
{
    struct issi_inbound *in = &issi->in;
    /* The header word vouched for the first name only. */
    if (!issi_units_agree(in->talker.unit, packet->talker.unit))
        in->named = issi->receiver.named = false;
    const bool news = learn_talker(in, packet);
    const bool waits = must_show_itself(issi, packet);
    const enum verdict verdict = waits ? VERDICT_BUSY : ask_call(issi, packet, news, now);
    if (waits)
        issi->receiver.waiting = true;
    else if (issi->receiver.waiting)
        p25_receiver_resume(&issi->receiver, &issi->leg, now);
    in->heard |= packet->voice_count > 0;
    in->last_packet = now;
    if (!in->ending)
        set_deadline(issi, now + (in->heard                    ? P25_VOICE_GAP
                                  : verdict == VERDICT_PENDING ? ASKS_AGAIN_WITHIN
                                                               : P25_FIRST_VOICE_WITHIN));
    const enum counter fate = take_voice(issi, packet, sequence, now);
    if (p25_receiver_refusal(&issi->receiver) != PACKETS_USED)
        return expel(issi, sequence, now);
    if (waits)
        return fate;
    if (!verdict_accepts(verdict))
        return refuse(issi, packet, verdict, now);
    accept_talk(issi, packet, verdict);
    return fate;
}

/* A Start names no group. One that would cut off a radio waits for its header word or voice. */
static bool defer_start(struct issi_leg *issi, const struct issi_packet *packet, nanos now)
{
    if (packet->type != ISSI_START || packet->voice_count || packet->has_header ||
        !issi->leg.inbound || !issi->in.heard || has_stopped(&issi->in, now))
        return false;
    issi->rival = (struct issi_rival){.until = now + P25_FIRST_VOICE_WITHIN,
                                      .talker = packet->talker,
                                      .tsn = packet->tsn,
                                      .options = packet->options,
                                      .losing = packet->losing};
    return true;
}

static void take_deferred_start(struct issi_leg *issi, uint16_t sequence, nanos now)
{
    const struct issi_packet start = {.type = ISSI_START,
                                      .tsn = issi->rival.tsn,
                                      .options = issi->rival.options,
                                      .losing = issi->rival.losing,
                                      .talker = issi->rival.talker};
    issi->rival.until = 0;
    if (issi->in.open && !displaces(issi, &start, now))
        return;
    open_spurt(issi, &start, sequence, now);
    learn_talker(&issi->in, &start);
}

/* A talker may be renamed in mid-spurt. But another name in another numbering is a second stream
 * that happens to have the same TSN, and stays one if the numberings should meet. */
static bool shares_tsn(const struct issi_leg *issi, const struct issi_packet *packet,
                       uint16_t sequence, nanos now)
{
    const int ahead = rtp_sequence_ahead(sequence, issi->receiver.newest_sequence);
    return issi->in.tsn == packet->tsn && issi->in.heard && !has_stopped(&issi->in, now) &&
           (ahead < 1 || ahead > RENAMED_WITHIN ||
            (issi->in.intruder && packet->talker.unit == issi->in.intruder));
}

/* The call refuses a spurt past the talk limit only until another talker has had a turn. */
static bool is_shut_out(struct issi_leg *issi, const struct issi_packet *packet, nanos now)
{
    struct stuck_stream *stuck = stuck_find(&issi->stuck, packet->tsn, now);
    if (!stuck)
        return false;
    stuck->until = now + P25_VOICE_GAP;
    return !(issi->in.open && issi->in.tsn == packet->tsn) && !(packet->options & P25_EMERGENCY);
}

enum counter issi_receive_talk(struct issi_leg *issi, const struct issi_packet *packet,
                               uint16_t sequence, bool *foreign, nanos now)
{
    struct issi_inbound *in = &issi->in;
    const bool followed = continues(in, packet, now);
    enum counter fate = issi_screen_stray(issi, packet, sequence, followed, now);
    *foreign = fate != PACKETS_USED || (!followed && shares_tsn(issi, packet, sequence, now));
    if (*foreign) {
        in->named &= !followed;
        if (fate == PACKETS_USED)
            in->intruder = packet->talker.unit;
        if (followed && in->open)
            close_spurt(issi, false, now);
        /* It gets no Mute, which would go to this call's peer and might stop the wrong talker. */
        if (issi->home && packet->type == ISSI_REQUEST && !(in->open && in->tsn == packet->tsn))
            send_answer(issi, ISSI_DENY, packet->tsn);
        return fate == PACKETS_USED ? DROP_BUSY : fate;
    }
    if (issi->has_stuck && is_shut_out(issi, packet, now))
        return refuse(issi, packet, VERDICT_TOO_LONG, now);
    if (!in->open || in->tsn != packet->tsn) {
        fate = screen(issi, packet, sequence, now);
        if (fate != PACKETS_USED || defer_start(issi, packet, now))
            return fate;
        if (issi->rival.tsn == packet->tsn && now < issi->rival.until)
            take_deferred_start(issi, sequence, now);
    }
    if (!in->open || in->tsn != packet->tsn) {
        if (in->open && !displaces(issi, packet, now))
            return refuse(issi, packet, VERDICT_BUSY, now);
        open_spurt(issi, packet, sequence, now);
    }
    return follow_spurt(issi, packet, sequence, now);
}

/* An End names no talker. While two streams share a TSN, only its number says whose it is. */
static bool is_intruders_end(const struct issi_leg *issi, uint16_t tsn, uint16_t sequence)
{
    const int ahead = rtp_sequence_ahead(sequence, issi->receiver.newest_sequence);
    return issi->in.open && issi->in.tsn == tsn && issi->in.intruder &&
           (ahead < 0 || ahead > RENAMED_WITHIN); /* the next in line has been counted already */
}

/* Ends are repeated, and one real listener answers each with an End of a spurt that never was. */
void issi_receive_end(struct issi_leg *issi, uint16_t tsn, uint16_t sequence, nanos now)
{
    struct issi_inbound *in = &issi->in;
    if (is_intruders_end(issi, tsn, sequence))
        return;
    struct stuck_stream *stuck = stuck_find(&issi->stuck, tsn, now);
    if (stuck)
        stuck->until = 0;
    if (!in->open || in->tsn != tsn) {
        struct issi_ended *ended = find_ended(issi, tsn, now);
        if (ended && ended->echo)
            *ended = (struct issi_ended){.until = ended->until, .sequence = sequence, .tsn = tsn};
    } else if (now >= in->stragglers_until) {
        close_spurt(issi, true, now);
    } else if (!in->ending) {
        in->ending = true;
        set_deadline(issi, in->stragglers_until);
    }
}

void issi_forget_link(struct issi_leg *issi, unsigned link, nanos now)
{
    if (issi->in.open && issi_link_of(issi->in.tsn) == link)
        close_spurt(issi, false, now);
    for (unsigned i = 0; i < ISSI_ENDED_REMEMBERED; i++)
        if (issi_link_of(issi->ended[i].tsn) == link)
            issi->ended[i].until = 0;
    for (unsigned i = 0; i < ISSI_STRAYS; i++)
        if (issi_link_of(issi->strays[i].tsn) == link)
            issi->strays[i].until = 0;
}

void issi_tick_inbound(struct issi_leg *issi, nanos now)
{
    if (!issi->in.open)
        return;
    if (now >= issi->in.deadline)
        close_spurt(issi, issi->in.ending, now);
    else
        issi->leg.ops->wake(&issi->leg, issi->in.deadline);
}

void issi_grant(struct leg *leg, nanos now)
{
    struct issi_leg *issi = issi_of(leg);
    if (issi->in.requested)
        send_answer(issi, ISSI_GRANT, issi->in.tsn);
    if (!issi->in.heard && !issi->in.ending)
        set_deadline(issi, now + P25_FIRST_VOICE_WITHIN);
    issi->in.granted = true;
    if (leg->branches)
        issi_fan_follow(issi, now);
}

void issi_dismiss(struct leg *leg, enum verdict cause, nanos now)
{
    struct issi_leg *issi = issi_of(leg);
    if (cause == VERDICT_TOO_LONG) {
        stuck_add(&issi->stuck, issi->in.tsn, now, now + P25_VOICE_GAP);
        issi->has_stuck = true;
    }
    if (!issi->home)
        return;
    const bool waiting = issi->in.requested && !issi->in.heard;
    send_answer(issi, waiting ? ISSI_DENY : ISSI_MUTE, issi->in.tsn);
    issi->in.next_mute = now + MUTE_REPEAT;
    if (leg->branches)
        issi_fan_follow(issi, now);
}
