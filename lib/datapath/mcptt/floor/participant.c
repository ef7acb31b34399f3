/* The floor participant (TS 24.380 6.2.4, TS 29.380 6.4): the MCPTT server decides who talks. */
#include "lib/datapath/mcptt/floor/machine.h"

#define ACCEPT_WITHIN (2 * SECOND)     /* T132 */
#define POSITION_INTERVAL (5 * SECOND) /* between checks that the server still has us queued */
/* Later than this, or under another SSRC, a lower sequence number is from a server that has
 * restarted. */
#define OVERTAKEN_WITHIN (2 * SECOND)

/* After the last Request. With it a grant may take 5 s, and all is over within 6. */
#define LAST_REQUEST_WAIT (500 * MILLISECOND)

enum { SENDS = 3 };         /* C100 and C104 */
enum { REQUEST_SENDS = 6 }; /* C101. A radio that talks on cannot press again, as a user would */

static void send_request(struct floor *floor, nanos now)
{
    struct floor_message request = floor_compose(floor, FLOOR_REQUEST, floor->own.emergency);
    floor_set(&request, FIELD_PRIORITY, floor_priority_of(floor, &floor->own) << 8);
    floor_set_uri(&request, floor->own.uri);
    floor_link_send(&floor->link, &request, now);
}

static void send_release(struct floor *floor, nanos now)
{
    struct floor_message release = floor_compose(floor, FLOOR_RELEASE, floor->own.emergency);
    release.values[FIELD_INDICATOR] |= floor->participant.dual_floor;
    floor_link_send(&floor->link, &release, now);
}

static void enter(struct participant *self, enum participant_state state, nanos due)
{
    self->state = state;
    self->due = due;
    self->sends_left = state == PARTICIPANT_REQUESTING ? REQUEST_SENDS : SENDS;
    self->revoked = false;
}

/* Sends what the state waits to have answered. */
static void send_and_wait(struct floor *floor, nanos now)
{
    struct participant *self = &floor->participant;
    self->sends_left--;
    const bool last_request = self->state == PARTICIPANT_REQUESTING && !self->sends_left;
    self->due = now + (last_request ? LAST_REQUEST_WAIT : FLOOR_REPEAT);
    if (self->state == PARTICIPANT_REQUESTING)
        send_request(floor, now);
    else if (self->state == PARTICIPANT_RELEASING)
        send_release(floor, now);
    else
        floor_link_send(&floor->link, &(struct floor_message){.type = FLOOR_POSITION_REQUEST}, now);
}

static void request(struct floor *floor, nanos now)
{
    floor->participant.dual_floor = 0;
    enter(&floor->participant, PARTICIPANT_REQUESTING, NEVER);
    send_and_wait(floor, now);
}

static void release(struct floor *floor, nanos now)
{
    enter(&floor->participant, PARTICIPANT_RELEASING, NEVER);
    send_and_wait(floor, now);
}

static bool is_asking(const struct participant *self)
{
    return self->state == PARTICIPANT_REQUESTING || self->state == PARTICIPANT_QUEUED;
}

/* Last of all, since the call may come back with `begin`. */
static void tell_radio(struct floor *floor, enum verdict verdict, nanos now)
{
    struct leg *leg = floor->leg;
    const bool has_waiter = floor->participant.has_waiter;
    floor->participant.has_waiter = false;
    if (has_waiter)
        leg->ops->turn(leg, verdict, now);
    else if (leg->outbound)
        leg->ops->answer(leg, verdict, now);
}

static void give_up(struct floor *floor, enum verdict verdict, nanos now)
{
    release(floor, now);
    tell_radio(floor, verdict, now);
}

static void start(struct floor *floor, nanos now)
{
    const struct floor_config *config = floor_settings(floor);
    struct participant *self = &floor->participant;
    enter(self, PARTICIPANT_LISTENING, NEVER);
    if (!config->implicit_request && !config->granted)
        return;
    memcpy(floor->own.uri, config->user_id, sizeof(floor->own.uri));
    floor->own_ssrc = config->granted_ssrc;
    if (config->granted) {
        enter(self, PARTICIPANT_PERMITTED, now + ACCEPT_WITHIN);
    } else {
        enter(self, PARTICIPANT_REQUESTING, now + FLOOR_REPEAT);
        self->sends_left--;
    }
}

static void withdraw(struct floor *floor, nanos now)
{
    struct participant *self = &floor->participant;
    self->has_waiter = false;
    if (is_asking(self) || self->state == PARTICIPANT_PERMITTED)
        release(floor, now);
}

static bool hear_granted(struct floor *floor, const struct floor_message *message, nanos now)
{
    struct participant *self = &floor->participant;
    if (self->state == PARTICIPANT_LISTENING) /* a request that was given up has won after all */
        release(floor, now);
    if (self->state == PARTICIPANT_RELEASING)
        return true;
    if (floor_has(message, FIELD_SSRC))
        floor->own_ssrc = (struct given_ssrc){true, message->voice_ssrc};
    if (self->state == PARTICIPANT_PERMITTED)
        return true;
    self->dual_floor = message->values[FIELD_INDICATOR] & INDICATOR_DUAL_FLOOR;
    enter(self, PARTICIPANT_PERMITTED, floor->leg->outbound ? NEVER : now + ACCEPT_WITHIN);
    floor_close_turn(floor, now);
    tell_radio(floor, VERDICT_GRANTED, now);
    return true;
}

static bool hear_deny(struct floor *floor, nanos now)
{
    if (!is_asking(&floor->participant))
        return floor->participant.state != PARTICIPANT_PERMITTED;
    enter(&floor->participant, PARTICIPANT_LISTENING, NEVER);
    tell_radio(floor, VERDICT_DENIED, now);
    return true;
}

static bool hear_position(struct floor *floor, const struct floor_message *message, nanos now)
{
    if (!is_asking(&floor->participant))
        return false;
    if (message->values[FIELD_QUEUE_INFO] >> 8 == POSITION_NOT_QUEUED)
        return hear_deny(floor, now);
    enter(&floor->participant, PARTICIPANT_QUEUED, now + POSITION_INTERVAL);
    return true;
}

static bool hear_revoke(struct floor *floor, const struct floor_message *message, nanos now)
{
    struct participant *self = &floor->participant;
    if (is_asking(self))
        return false;
    if (self->state != PARTICIPANT_PERMITTED) { /* the server has missed the Release */
        send_release(floor, now);
        return true;
    }
    const bool preempted = message->values[FIELD_CAUSE] == REVOKE_PREEMPTED;
    give_up(floor, preempted ? VERDICT_PREEMPTED : VERDICT_DENIED, now);
    self->revoked = true;
    return true;
}

/* Taken and Idle share one sequence, which some servers leave out. */
static bool is_overtaken(struct participant *self, const struct floor_message *message, nanos now)
{
    if (!floor_has(message, FIELD_SEQUENCE))
        return false;
    const uint16_t sequence = message->values[FIELD_SEQUENCE];
    if (now < self->sequence_until && message->ssrc == self->sequence_ssrc &&
        rtp_sequence_ahead(sequence, self->sequence) < 0)
        return true;
    self->sequence_ssrc = message->ssrc;
    self->sequence = sequence;
    self->sequence_until = now + OVERTAKEN_WITHIN;
    return false;
}

/* A server tells all of a group's members who talks, and the gateway stands for many. */
static bool names_own_radio(const struct floor *floor, const struct floor_message *taken)
{
    if (*taken->uri)
        return !strcmp(taken->uri, floor->own.uri);
    return floor->participant.state == PARTICIPANT_PERMITTED && floor->own_ssrc.given &&
           floor_has(taken, FIELD_SSRC) && taken->voice_ssrc == floor->own_ssrc.value;
}

/* A radio's spurt holds the call, so it may wait only for a floor that is about to be its own. */
static void make_way(struct floor *floor, nanos now)
{
    struct participant *self = &floor->participant;
    if (self->state == PARTICIPANT_PERMITTED)
        give_up(floor, VERDICT_PREEMPTED, now);
    else if (is_asking(self) && !self->has_waiter && !floor_talker_preempts(&floor->own))
        give_up(floor, VERDICT_BUSY, now);
    else if (self->state == PARTICIPANT_RELEASING)
        enter(self, PARTICIPANT_LISTENING, NEVER);
}

static bool continues_turn(const struct floor_turn *turn, const struct floor_message *taken)
{
    if (!turn->open)
        return false;
    if (*turn->talker.uri && *taken->uri && !strcmp(turn->talker.uri, taken->uri))
        return true;
    if (turn->has_ssrc && floor_has(taken, FIELD_SSRC))
        return turn->ssrc == taken->voice_ssrc;
    return !*turn->talker.uri || !*taken->uri;
}

static void hear_taken(struct floor *floor, const struct floor_message *message, nanos now)
{
    const bool joins_us = floor->participant.state == PARTICIPANT_PERMITTED &&
                          message->values[FIELD_INDICATOR] & INDICATOR_DUAL_FLOOR;
    if (joins_us || names_own_radio(floor, message))
        return;
    make_way(floor, now);

    struct floor_turn *turn = &floor->turn;
    const struct talker talker = floor_talker_of(floor, message, 0);
    if (continues_turn(turn, message)) {
        floor_learn(floor, &talker, now);
    } else {
        floor_close_turn(floor, now);
        *turn = (struct floor_turn){.open = true, .talker = talker};
    }
    turn->last_voice = now;
    turn->binding = floor_has(message, FIELD_SSRC);
    if (turn->binding) {
        turn->has_ssrc = true;
        turn->ssrc = message->voice_ssrc;
    }
    if (!floor->leg->inbound)
        floor_ask_call(floor, &turn->talker, now);
}

/* With permission, an Idle is a repeat that the Granted overtook. If not, a Revoke will follow. */
static void hear_idle(struct floor *floor, nanos now)
{
    struct participant *self = &floor->participant;
    if (floor->turn.open)
        floor_close_turn(floor, now);
    if (self->state == PARTICIPANT_RELEASING)
        enter(self, PARTICIPANT_LISTENING, NEVER);
    else if (self->state == PARTICIPANT_QUEUED)
        request(floor, now);
}

static bool handle(struct floor *floor, const struct floor_message *message, nanos now)
{
    switch (message->type) {
    case FLOOR_GRANTED:
        return hear_granted(floor, message, now);
    case FLOOR_DENY:
        return hear_deny(floor, now);
    case FLOOR_POSITION:
        return hear_position(floor, message, now);
    case FLOOR_REVOKE:
        return hear_revoke(floor, message, now);
    case FLOOR_TAKEN:
    case FLOOR_IDLE:
        if (is_overtaken(&floor->participant, message, now))
            return false;
        if (message->type == FLOOR_TAKEN)
            hear_taken(floor, message, now);
        else
            hear_idle(floor, now);
        return true;
    default:
        return false;
    }
}

/* Its Taken was lost, or came before this call did. A server answers the Release of one who does
 * not talk with Taken or Idle (6.3.5), and its Request, if queued, goes in again after that. */
static void stray(struct floor *floor, nanos now)
{
    struct participant *self = &floor->participant;
    if (self->state == PARTICIPANT_LISTENING) {
        send_release(floor, now);
    } else if (self->state == PARTICIPANT_QUEUED && !floor_talker_preempts(&floor->own)) {
        send_release(floor, now);
        request(floor, now);
    }
}

static void tick(struct floor *floor, nanos now)
{
    struct participant *self = &floor->participant;
    if (now >= floor_silence_due(floor)) {
        leg_count(floor->leg, FLOOR_TIMEOUTS, 1);
        floor_close_turn(floor, now);
    }
    if (now < self->due)
        return;
    if (self->state == PARTICIPANT_PERMITTED) {
        release(floor, now);
    } else if (self->sends_left) {
        send_and_wait(floor, now);
    } else {
        leg_count(floor->leg, FLOOR_TIMEOUTS, 1);
        if (is_asking(self))
            give_up(floor, VERDICT_UNANSWERED, now);
        else
            enter(self, PARTICIPANT_LISTENING, NEVER);
    }
}

static nanos due(const struct floor *floor)
{
    return floor->participant.due;
}

static enum verdict begin(struct floor *floor, const struct talker *talker, nanos now)
{
    struct participant *self = &floor->participant;
    if (self->state == PARTICIPANT_PERMITTED) {
        self->due = NEVER;
        floor_rename(floor, talker, now);
        return VERDICT_GRANTED;
    }
    if (self->revoked || (floor->turn.open && !floor_talker_preempts(talker)))
        return VERDICT_BUSY;
    if (!is_asking(self))
        floor->own_ssrc.given = false;
    floor->own = *talker;
    request(floor, now);
    return VERDICT_PENDING;
}

/* Only a Request has a User ID. The talker's own just brings the Granted again (6.3.4.4). */
static void rename_radio(struct floor *floor, nanos now)
{
    send_request(floor, now);
}

static bool enqueue(struct floor *floor, const struct talker *talker, nanos now)
{
    struct participant *self = &floor->participant;
    if (!floor->turn.open || is_asking(self))
        return false;
    self->has_waiter = true;
    floor->own = *talker;
    floor->own_ssrc.given = false;
    request(floor, now);
    return true;
}

const struct floor_machine participant_machine = {
    .start = start,
    .stop = withdraw,
    .tick = tick,
    .due = due,
    .handle = handle,
    .stray = stray,
    .begin = begin,
    .rename = rename_radio,
    .end = withdraw,
    .enqueue = enqueue,
    .dequeue = withdraw,
};
