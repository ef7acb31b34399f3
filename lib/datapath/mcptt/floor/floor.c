#include "lib/datapath/mcptt/floor/machine.h"

enum { MOST_PACKETS = 16 }; /* of RTCP in a datagram, each of which may want an answer */

void floor_open(struct floor *floor, struct flow *flow)
{
    floor->leg = flow->leg;
    floor->link.flow = flow;
    const bool serves = floor_settings(floor)->role == FLOOR_SERVER;
    floor->machine = serves ? &server_machine : &participant_machine;
}

/* RFC 5761 4. */
bool floor_claims(const struct datagram *datagram)
{
    return datagram->size > 1 && rtp_octet_means_rtcp(datagram->payload[1]);
}

static void schedule(struct floor *floor)
{
    const nanos timers = floor->machine->due(floor), silence = floor_silence_due(floor);
    if (MIN(timers, silence) != NEVER)
        floor->leg->ops->wake(floor->leg, MIN(timers, silence));
}

struct floor_message floor_compose(const struct floor *floor, enum floor_type type, bool emergency)
{
    struct floor_message message = {.type = type};
    floor_set(&message, FIELD_INDICATOR,
              (emergency ? INDICATOR_EMERGENCY : INDICATOR_NORMAL) |
                  (floor_settings(floor)->queueing ? INDICATOR_QUEUEING : 0));
    return message;
}

uint8_t floor_priority_of(const struct floor *floor, const struct talker *radio)
{
    const struct floor_config *config = floor_settings(floor);
    if (radio->emergency || (radio->priority && !config->preemptive_priority))
        return config->max_priority;
    const uint8_t wanted = radio->priority ? config->preemptive_priority : config->priority;
    return MIN(wanted, config->max_priority);
}

struct talker floor_talker_of(const struct floor *floor, const struct floor_message *message,
                              uint8_t priority)
{
    const uint8_t preemptive = floor_settings(floor)->preemptive_priority;
    const uint16_t indicator = message->values[FIELD_INDICATOR];
    struct talker talker = {.emergency = indicator & INDICATOR_EMERGENCY};
    if (preemptive && priority >= preemptive)
        talker.priority = priority;
    else if (indicator & INDICATOR_IMMINENT_PERIL)
        talker.priority = 1;
    memcpy(talker.uri, message->uri, sizeof(talker.uri));
    return talker;
}

enum verdict floor_ask_call(struct floor *floor, const struct talker *talker, nanos now)
{
    const enum verdict verdict = floor->leg->ops->request(floor->leg, talker, now);
    floor->turn.fresh = verdict_accepts(verdict);
    return verdict;
}

void floor_learn(struct floor *floor, const struct talker *talker, nanos now)
{
    struct talker *known = &floor->turn.talker;
    const bool renamed = *talker->uri && strcmp(talker->uri, known->uri) != 0;
    if (!renamed && talker->emergency <= known->emergency && talker->priority <= known->priority)
        return;
    if (renamed)
        memcpy(known->uri, talker->uri, sizeof(known->uri));
    known->emergency |= talker->emergency;
    known->priority = MAX(known->priority, talker->priority);
    floor->leg->ops->identify(floor->leg, known, now);
}

void floor_close_turn(struct floor *floor, nanos now)
{
    floor->turn = (struct floor_turn){0};
    floor->stray_due = now + STRAGGLERS_FOR;
    floor->leg->ops->release(floor->leg, now);
}

static void acknowledge(struct floor *floor, const struct floor_message *message, nanos now)
{
    const bool serves = floor->machine == &server_machine;
    struct floor_message ack = {.type = FLOOR_ACK, .track = message->track};
    floor_set(&ack, FIELD_SOURCE, serves ? SOURCE_CONTROLLING : SOURCE_PARTICIPANT);
    floor_set(&ack, FIELD_ACKED_TYPE, message->type << 8);
    floor_link_send(&floor->link, &ack, now);
}

static bool is_well_formed(const uint8_t *at, const uint8_t *end)
{
    struct floor_message message;
    for (unsigned count = 0; at < end; count++)
        if (count == MOST_PACKETS || floor_read(&at, end, &message) == READ_MALFORMED)
            return false;
    return true;
}

enum counter floor_receive(struct floor *floor, const struct datagram *datagram, nanos now)
{
    uint8_t plain[FLOW_MAX_PAYLOAD];
    size_t size = 0;
    const enum counter fate = floor_link_receive(&floor->link, datagram, plain, &size);
    if (fate != PACKETS_USED)
        return fate;
    if (!is_well_formed(plain, plain + size))
        return DROP_FLOOR_MALFORMED;

    bool used = false;
    for (const uint8_t *at = plain; at < plain + size;) {
        struct floor_message message;
        if (floor_read(&at, plain + size, &message) != READ_MESSAGE)
            continue;
        leg_count(floor->leg, FLOOR_MESSAGES_IN, 1);
        if (message.wants_ack && message.type != FLOOR_ACK)
            acknowledge(floor, &message, now);
        used |= message.type == FLOOR_ACK || floor->machine->handle(floor, &message, now);
    }
    schedule(floor);
    return used ? PACKETS_USED : DROP_FLOOR_UNEXPECTED;
}

/* Talkers from before Release 18 choose their own SSRC, so the key counts for more than that. */
static bool is_of_turn(const struct floor_turn *turn, uint32_t ssrc, enum voice_key key)
{
    if (!turn->open)
        return false;
    if (key == VOICE_KEY_TALKERS || (turn->has_ssrc && turn->ssrc == ssrc))
        return true;
    return key == VOICE_KEY_UNKNOWN && !turn->binding;
}

enum counter floor_admit(struct floor *floor, uint32_t ssrc, enum voice_key key, nanos now)
{
    struct floor_turn *turn = &floor->turn;
    if (!is_of_turn(turn, ssrc, key))
        return DROP_NO_FLOOR;
    turn->ssrc = ssrc;
    turn->has_ssrc = turn->binding = true;
    turn->last_voice = now;
    if (floor->leg->inbound)
        return PACKETS_USED;
    const enum verdict verdict = floor_ask_call(floor, &turn->talker, now);
    return verdict_accepts(verdict) ? PACKETS_USED : verdict_drop(verdict);
}

bool floor_expects_taken(const struct floor *floor)
{
    return floor->machine == &participant_machine && !floor->leg->outbound &&
           floor->participant.state != PARTICIPANT_PERMITTED;
}

void floor_stray(struct floor *floor, nanos now)
{
    if (now < floor->stray_due)
        return;
    floor->machine->stray(floor, now);
    floor->stray_due = now + FLOOR_REPEAT;
    schedule(floor);
}

void floor_ask_who_talks(struct floor *floor, nanos now)
{
    if (floor->machine == &participant_machine && floor->participant.state == PARTICIPANT_LISTENING)
        floor_stray(floor, now);
}

void floor_start(struct floor *floor, nanos now)
{
    floor_link_start(&floor->link, now);
    floor->machine->start(floor, now);
    schedule(floor);
}

void floor_stop(struct floor *floor, nanos now)
{
    floor->machine->stop(floor, now);
}

void floor_tick(struct floor *floor, nanos now)
{
    floor->machine->tick(floor, now);
    schedule(floor);
}

void floor_grant(struct floor *floor, nanos now)
{
    if (floor->machine->grant)
        floor->machine->grant(floor, now);
    schedule(floor);
}

void floor_dismiss(struct floor *floor, enum verdict cause, nanos now)
{
    if (floor->machine->dismiss)
        floor->machine->dismiss(floor, cause, now);
    schedule(floor);
}

enum verdict floor_begin(struct floor *floor, const struct talker *talker, nanos now)
{
    if (!floor_link_usable(&floor->link))
        return VERDICT_NO_KEY;
    const enum verdict verdict = floor->machine->begin(floor, talker, now);
    schedule(floor);
    return verdict;
}

void floor_rename(struct floor *floor, const struct talker *talker, nanos now)
{
    const bool news = strcmp(talker->uri, floor->own.uri) != 0 ||
                      talker->emergency != floor->own.emergency ||
                      talker->priority != floor->own.priority;
    floor->own = *talker;
    if (news)
        floor->machine->rename(floor, now);
}

void floor_end(struct floor *floor, nanos now)
{
    floor->machine->end(floor, now);
    schedule(floor);
}

bool floor_enqueue(struct floor *floor, const struct talker *talker, nanos now)
{
    const bool queued = floor_settings(floor)->queueing && floor_link_usable(&floor->link) &&
                        floor->machine->enqueue(floor, talker, now);
    schedule(floor);
    return queued;
}

void floor_dequeue(struct floor *floor, nanos now)
{
    floor->machine->dequeue(floor, now);
    schedule(floor);
}
