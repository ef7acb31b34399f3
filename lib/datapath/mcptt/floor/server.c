/* The floor control server (TS 24.380 6.3.4, 6.3.5): the gateway decides who talks, and grants the
 * peer only what the call and the radio system behind it have granted. */
#include "lib/datapath/mcptt/floor/machine.h"
#include "lib/datapath/rtp/origin.h"

#define REVOKE_GRACE (3 * SECOND) /* T3 */
#define RADIO_PATIENCE (6 * SECOND)
#define OFFER_AGAIN (100 * MILLISECOND) /* while the call is between two spurts */
/* Spreads the first Idles of thousands of groups, and lets the next hop be resolved first. */
#define FIRST_IDLE_AFTER (100 * MILLISECOND)
#define FIRST_IDLE_SPREAD (900 * MILLISECOND)

enum { IDLE_SENDS = 10, GRANTED_SENDS = 3 }; /* C7 and C20 */

static const struct contender everyone, the_radio = {.radio = true};

static struct floor_message reply_to(const struct floor *floor, const struct contender *contender,
                                     enum floor_type type)
{
    struct floor_message message = floor_compose(floor, type, contender->talker.emergency);
    message.track = contender->track;
    return message;
}

static void send_cause(struct floor *floor, const struct contender *to, enum floor_type type,
                       uint16_t cause, nanos now)
{
    struct floor_message message = reply_to(floor, to, type);
    floor_set(&message, FIELD_CAUSE, cause);
    floor_link_send(&floor->link, &message, now);
}

static void send_granted(struct floor *floor, nanos now)
{
    const struct contender *holder = &floor->server.holder;
    const uint16_t limit = floor_settings(floor)->talk_limit;
    struct floor_message granted = reply_to(floor, holder, FLOOR_GRANTED);
    floor_set(&granted, FIELD_DURATION, limit ? limit : UINT16_MAX);
    floor_set(&granted, FIELD_PRIORITY, holder->priority << 8);
    floor_set_ssrc(&granted, floor->turn.ssrc);
    floor_link_send(&floor->link, &granted, now);
}

static void send_position(struct floor *floor, const struct contender *to, nanos now)
{
    const struct floor_server *self = &floor->server;
    const unsigned place = floor_queue_find(&self->queue, to);
    unsigned info = POSITION_NOT_QUEUED << 8;
    if (place < self->queue.count)
        info = (place + 1) << 8 | self->queue.entries[place].priority;
    else if (self->state == SERVER_ASKING && floor_same_contender(to, &self->holder))
        info = POSITION_UNKNOWN << 8 | self->holder.priority;
    struct floor_message position = reply_to(floor, to, FLOOR_POSITION);
    floor_set(&position, FIELD_QUEUE_INFO, info);
    floor_link_send(&floor->link, &position, now);
}

/* Taken or Idle, whichever is so. */
static void send_state(struct floor *floor, const struct contender *to, nanos now)
{
    struct floor_server *self = &floor->server;
    const bool taken = self->radio_talks || self->state >= SERVER_GRANTED;
    const struct talker *talker = self->radio_talks ? &floor->own : &floor->turn.talker;
    struct floor_message message =
        floor_compose(floor, taken ? FLOOR_TAKEN : FLOOR_IDLE, taken && talker->emergency);
    message.track = to->track;
    floor_set(&message, FIELD_SEQUENCE, ++self->sequence);
    if (taken) {
        floor_set_uri(&message, talker->uri);
        floor_set(&message, FIELD_PERMISSION, 1);
        floor_set_ssrc(&message, self->radio_talks ? floor->own_ssrc.value : floor->turn.ssrc);
    }
    floor_link_send(&floor->link, &message, now);
}

static void set_timers(struct floor_server *self, nanos repeat_due, nanos limit_due)
{
    self->repeat_due = repeat_due;
    self->limit_due = limit_due;
    self->offer_due = NEVER;
}

static nanos talk_limit_due(const struct floor *floor, nanos now)
{
    const uint16_t limit = floor_settings(floor)->talk_limit;
    return limit ? now + limit * SECOND : NEVER;
}

static void grant(struct floor *floor, nanos now)
{
    struct floor_server *self = &floor->server;
    self->state = SERVER_GRANTED;
    self->answered = false;
    self->sends_left = GRANTED_SENDS - 1;
    set_timers(self, now + FLOOR_REPEAT, talk_limit_due(floor, now));
    floor->turn.open = true;
    floor->turn.last_voice = now;
    send_granted(floor, now);
}

/* The call may end a radio's spurt meanwhile. */
static enum verdict offer_to_peer(struct floor *floor, const struct contender *contender, nanos now)
{
    struct floor_server *self = &floor->server;
    const enum verdict verdict = floor_ask_call(floor, &contender->talker, now);
    if (!verdict_accepts(verdict)) {
        floor->leg->ops->release(floor->leg, now);
        return verdict;
    }
    const bool again = floor_same_contender(contender, &self->holder) &&
                       !strcmp(contender->talker.uri, self->holder.talker.uri);
    self->holder = *contender;
    floor_queue_remove(&self->queue, contender);
    const struct given_ssrc *promised = &floor_settings(floor)->granted_ssrc;
    floor->turn = (struct floor_turn){
        .open = self->answered,
        .has_ssrc = true,
        .fresh = true,
        .again = again,
        .ssrc = promised->given && !self->has_granted ? promised->value : rtp_fresh_ssrc(),
        .last_voice = now,
        .talker = self->holder.talker,
    };
    self->has_granted = true;
    self->state = SERVER_ASKING;
    if (!self->radio_talks)
        set_timers(self, NEVER, now + RADIO_PATIENCE);
    if (verdict == VERDICT_GRANTED)
        grant(floor, now);
    return verdict;
}

static void refuse(struct floor *floor, const struct contender *contender, enum verdict verdict,
                   nanos now)
{
    struct floor_server *self = &floor->server;
    const bool has_floor = self->answered || (self->state >= SERVER_GRANTED &&
                                              floor_same_contender(contender, &self->holder));
    uint16_t cause = CAUSE_OTHER;
    if (verdict == VERDICT_BUSY || verdict == VERDICT_PREEMPTED)
        cause = has_floor ? REVOKE_PREEMPTED : DENY_TAKEN;
    else if (verdict == VERDICT_TOO_LONG && has_floor)
        cause = REVOKE_TOO_LONG;
    else if (verdict == VERDICT_OVERLOAD || verdict == VERDICT_NO_KEY)
        cause = CAUSE_NO_RESOURCES;
    send_cause(floor, contender, has_floor ? FLOOR_REVOKE : FLOOR_DENY, cause, now);
    self->answered = false;
    floor_queue_remove(&self->queue, contender);
}

/* The free floor goes to the first in the queue who can have it. */
static void offer(struct floor *floor, nanos now)
{
    struct floor_server *self = &floor->server;
    set_timers(self, NEVER, NEVER);
    while (self->queue.count) {
        const struct contender first = self->queue.entries[0];
        self->offer_due = now + OFFER_AGAIN;
        if (first.radio) {
            floor_queue_remove(&self->queue, &first);
            floor->leg->ops->turn(floor->leg, VERDICT_GRANTED, now);
            return;
        }
        const enum verdict verdict = offer_to_peer(floor, &first, now);
        if (verdict_accepts(verdict) || verdict == VERDICT_BUSY)
            return;
        refuse(floor, &first, verdict, now);
    }
    self->sends_left = IDLE_SENDS - 1;
    set_timers(self, now + FLOOR_REPEAT, NEVER);
    send_state(floor, &everyone, now);
}

/* The offer waits for the tick, because the call may be in the middle of changing talkers. */
static void free_from_peer(struct floor *floor, nanos now)
{
    struct floor_server *self = &floor->server;
    self->state = SERVER_FREE;
    self->answered = false;
    floor->turn = (struct floor_turn){0};
    if (self->radio_talks)
        return;
    set_timers(self, NEVER, NEVER);
    self->offer_due = now;
}

static void end_peers_turn(struct floor *floor, nanos now)
{
    floor_close_turn(floor, now);
    free_from_peer(floor, now);
    if (floor->server.radio_talks)
        send_state(floor, &everyone, now);
    else
        offer(floor, now);
}

static void take_back(struct floor *floor, uint16_t cause, nanos now)
{
    struct floor_server *self = &floor->server;
    self->state = SERVER_REVOKING;
    self->revoke_cause = cause;
    set_timers(self, now + FLOOR_REPEAT, now + REVOKE_GRACE);
    send_cause(floor, &self->holder, FLOOR_REVOKE, cause, now);
}

static void hear_holders_request(struct floor *floor, const struct contender *holder, nanos now)
{
    struct floor_server *self = &floor->server;
    floor_learn(floor, &holder->talker, now);
    self->holder.talker = floor->turn.talker;
    if (self->state == SERVER_GRANTED)
        send_granted(floor, now);
    else if (self->state == SERVER_REVOKING)
        send_cause(floor, &self->holder, FLOOR_REVOKE, self->revoke_cause, now);
    else if (floor_settings(floor)->queueing)
        send_position(floor, holder, now);
}

static void hear_request(struct floor *floor, const struct contender *contender, nanos now)
{
    struct floor_server *self = &floor->server;
    const bool first_in_line = self->radio_talks || floor_queue_find(&self->queue, contender) == 0;
    const bool may_ask = first_in_line || floor_talker_preempts(&contender->talker);
    const enum verdict verdict =
        self->state == SERVER_FREE && may_ask ? offer_to_peer(floor, contender, now) : VERDICT_BUSY;
    if (verdict_accepts(verdict))
        return;

    const bool preempts = self->state != SERVER_FREE &&
                          talker_rank(&contender->talker) > talker_rank(&self->holder.talker);
    const bool queues = floor_settings(floor)->queueing && floor_track_may_queue(&contender->track);
    if (verdict != VERDICT_BUSY || !(queues || preempts)) {
        refuse(floor, contender, verdict, now);
    } else if (!floor_queue_add(&self->queue, contender)) {
        send_cause(floor, contender, FLOOR_DENY, DENY_QUEUE_FULL, now);
    } else if (preempts && self->state == SERVER_ASKING) {
        refuse(floor, &self->holder, VERDICT_PREEMPTED, now);
        end_peers_turn(floor, now);
    } else {
        if (preempts && self->state == SERVER_GRANTED)
            take_back(floor, REVOKE_PREEMPTED, now);
        if (queues)
            send_position(floor, contender, now);
        if (self->state == SERVER_FREE && !self->radio_talks)
            self->offer_due = MIN(self->offer_due, now + OFFER_AGAIN);
    }
}

static bool handle(struct floor *floor, const struct floor_message *message, nanos now)
{
    struct floor_server *self = &floor->server;
    struct contender sender = {
        .track = message->track,
        .priority = MIN(message->values[FIELD_PRIORITY] >> 8, floor_settings(floor)->max_priority),
    };
    sender.talker = floor_talker_of(floor, message, sender.priority);
    const bool holds = self->state != SERVER_FREE && floor_same_contender(&sender, &self->holder);
    if (message->type == FLOOR_REQUEST && holds) {
        hear_holders_request(floor, &sender, now);
    } else if (message->type == FLOOR_REQUEST) {
        hear_request(floor, &sender, now);
    } else if (message->type == FLOOR_RELEASE && holds) {
        end_peers_turn(floor, now);
    } else if (message->type == FLOOR_RELEASE) {
        floor_queue_remove(&self->queue, &sender);
        send_state(floor, &sender, now);
    } else if (message->type == FLOOR_POSITION_REQUEST && holds && self->state == SERVER_GRANTED) {
        send_granted(floor, now);
    } else if (message->type == FLOOR_POSITION_REQUEST) {
        send_position(floor, &sender, now);
    } else {
        return false;
    }
    return true;
}

/* While the peer has the floor, a Revoke would take it from the right talker. */
static void stray(struct floor *floor, nanos now)
{
    if (floor->server.state == SERVER_FREE)
        send_cause(floor, &everyone, FLOOR_REVOKE, REVOKE_NO_PERMISSION, now);
}

static void repeat(struct floor *floor, nanos now)
{
    struct floor_server *self = &floor->server;
    self->repeat_due = now + FLOOR_REPEAT;
    if (self->state == SERVER_REVOKING) {
        send_cause(floor, &self->holder, FLOOR_REVOKE, self->revoke_cause, now);
        return;
    }
    if (!--self->sends_left)
        self->repeat_due = NEVER;
    if (self->state == SERVER_FREE)
        send_state(floor, &everyone, now);
    else if (!floor->turn.binding) /* no voice has come yet */
        send_granted(floor, now);
}

static void end_radios_turn(struct floor *floor, nanos now)
{
    struct floor_server *self = &floor->server;
    self->radio_talks = false;
    set_timers(self, NEVER, self->state == SERVER_ASKING ? now + RADIO_PATIENCE : NEVER);
    if (self->state == SERVER_FREE)
        self->offer_due = now;
}

static void reach_limit(struct floor *floor, nanos now)
{
    struct floor_server *self = &floor->server;
    leg_count(floor->leg, FLOOR_TIMEOUTS, 1);
    if (self->radio_talks) {
        end_radios_turn(floor, now);
        floor->leg->ops->answer(floor->leg, VERDICT_DENIED, now);
    } else if (self->state == SERVER_GRANTED) {
        take_back(floor, REVOKE_TOO_LONG, now);
    } else {
        if (self->state == SERVER_ASKING)
            refuse(floor, &self->holder, VERDICT_DENIED, now);
        end_peers_turn(floor, now);
    }
}

static void tick(struct floor *floor, nanos now)
{
    struct floor_server *self = &floor->server;
    if (now >= floor_silence_due(floor)) {
        leg_count(floor->leg, FLOOR_TIMEOUTS, 1);
        end_peers_turn(floor, now);
    }
    if (now >= self->limit_due)
        reach_limit(floor, now);
    if (now >= self->offer_due)
        offer(floor, now);
    if (now >= self->repeat_due)
        repeat(floor, now);
}

static nanos due(const struct floor *floor)
{
    const struct floor_server *self = &floor->server;
    return MIN(self->offer_due, MIN(self->repeat_due, self->limit_due));
}

/* The peer has joined, and is told the floor's state once, unless it has asked for the floor. */
static void start(struct floor *floor, nanos now)
{
    const struct floor_config *config = floor_settings(floor);
    struct floor_server *self = &floor->server;
    self->sequence = (uint16_t)leg_random(floor->leg);
    self->sends_left = 1;
    const nanos spread = (nanos)(leg_random(floor->leg) % FIRST_IDLE_SPREAD);
    set_timers(self, now + FIRST_IDLE_AFTER + spread, NEVER);
    if (!config->implicit_request && !config->granted)
        return;
    self->answered = config->granted;
    floor_queue_add(&self->queue, &everyone);
    self->offer_due = now;
}

static void stop(struct floor *floor, nanos now)
{
    if (floor->server.offer_due != NEVER)
        send_state(floor, &everyone, now);
}

/* The call has already stopped carrying the peer, so there is no grace (as with audio cut-in). */
static void dismiss(struct floor *floor, enum verdict cause, nanos now)
{
    refuse(floor, &floor->server.holder, cause, now);
    floor->stray_due = now + FLOOR_REPEAT;
    free_from_peer(floor, now);
}

static void announce_radio(struct floor *floor, nanos now)
{
    send_state(floor, &everyone, now);
}

static enum verdict begin(struct floor *floor, const struct talker *talker, nanos now)
{
    struct floor_server *self = &floor->server;
    if (self->answered) /* the radio has come before the first tick */
        refuse(floor, &everyone, VERDICT_PREEMPTED, now);
    floor->own = *talker;
    self->radio_talks = true;
    set_timers(self, NEVER, talk_limit_due(floor, now));
    announce_radio(floor, now);
    return VERDICT_GRANTED;
}

static bool enqueue(struct floor *floor, const struct talker *talker, nanos now)
{
    const struct contender radio = {
        .talker = *talker, .priority = floor_priority_of(floor, talker), .radio = true};
    return floor->server.state != SERVER_FREE && floor_queue_add(&floor->server.queue, &radio);
}

static void dequeue(struct floor *floor, nanos now)
{
    floor_queue_remove(&floor->server.queue, &the_radio);
}

const struct floor_machine server_machine = {
    .start = start,
    .stop = stop,
    .tick = tick,
    .due = due,
    .handle = handle,
    .stray = stray,
    .grant = grant,
    .dismiss = dismiss,
    .begin = begin,
    .rename = announce_radio,
    .end = end_radios_turn,
    .enqueue = enqueue,
    .dequeue = dequeue,
};
