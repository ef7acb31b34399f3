#include "tests/simulation/far_ends.h"

#include "base/bytes.h"
#include "lib/datapath/net/frame.h"
#include "lib/lab/floor_phone.h"
#include "lib/lab/p25_voice.h"
#include "lib/lab/phone.h"

#define REST (2 * SECOND)          /* of silence, after which a group counts as quiet */
#define LONGEST_REST (30 * SECOND) /* nobody waits longer for that */
#define LONGEST_ASK (20 * SECOND)  /* nor for a grant */
#define HAND_OVER SECOND           /* that a talker's words may wait for the last one's end */

enum { FIRST_UNIT = 4700, DVMHOST_SEQUENCE = 32, SECOND_TSN = 64 };

static struct station *talker_of(const struct far_ends *ends, const struct turn *turn)
{
    const struct far_side *side = &ends->sides[turn->side];
    return turn->second ? side->second : side->first;
}

static bool is_speaking(const struct station *station)
{
    return station && station->state == STATION_TALKING;
}

static void transmit(struct far_side *side, const struct endpoint *source,
                     const struct endpoint *destination, const uint8_t *payload, size_t size,
                     nanos now)
{
    const struct plan_group *group = side->ends->group;
    uint8_t packet[FRAME_MAX];
    memcpy(packet, payload, size);
    if (side->side == SIDE_LMR && group->fixed_sequence)
        bytes_put_be16(packet + 2, DVMHOST_SEQUENCE);
    else if (side->side == SIDE_LMR && side->second)
        bytes_put_be16(packet + 2, side->sequence++);
    wan_send_up(side->ends->wan, &side->uplink, source, destination, packet, size, now);
}

/* A home RFSS passes on one radio at a time, and the second has pre-empted the first. */
static void transmit_first(void *context, const struct endpoint *source,
                           const struct endpoint *destination, const uint8_t *payload, size_t size,
                           nanos now)
{
    struct far_side *side = context;
    if (side->side != SIDE_LMR || !is_speaking(side->first) || !is_speaking(side->second))
        transmit(side, source, destination, payload, size, now);
}

static void transmit_second(void *context, const struct endpoint *source,
                            const struct endpoint *destination, const uint8_t *payload, size_t size,
                            nanos now)
{
    transmit(context, source, destination, payload, size, now);
}

static void hear(void *context, const struct heard_frame *heard, nanos now)
{
    struct far_side *side = context;
    history_hear(&side->ends->history.hearings[side->side], side->first->type->format, heard, now);
}

static bool open_side(struct far_side *side, struct error *error)
{
    const struct far_ends *ends = side->ends;
    struct station_config config = {
        .unit = FIRST_UNIT + 2 * ends->lab.call.lmr.group,
        .frames_per_packet = ends->group->frames_per_packet[side->side],
        .says_wait = ends->group->says_wait,
        .sends_heartbeats = true,
        .repeats_idle = true,
    };
    side->first = station_create(side->side, &ends->lab, &config,
                                 &(struct station_ops){transmit_first, hear, side}, error);
    if (!side->first || !plan_has_second(ends->group, side->side))
        return side->first;
    config.uri = "sip:second@mc.example";
    config.unit++;
    config.sends_heartbeats = false;
    config.first_tsn = SECOND_TSN;
    side->second = station_create(side->side, &ends->lab, &config,
                                  &(struct station_ops){transmit_second, NULL, side}, error);
    return side->second;
}

void far_ends_close(struct far_ends *ends)
{
    for (struct far_side *side = ends->sides; side < ends->sides + SIDE_COUNT; side++) {
        station_destroy(side->first);
        station_destroy(side->second);
        side->first = side->second = NULL;
    }
}

bool far_ends_restart(struct far_ends *ends, struct error *error)
{
    far_ends_close(ends);
    return open_side(&ends->sides[SIDE_MCPTT], error) && open_side(&ends->sides[SIDE_LMR], error);
}

void far_ends_open(struct far_ends *ends, const struct plan_group *group, struct wan *wan)
{
    *ends = (struct far_ends){.group = group, .lab = group->lab, .wan = wan};
    for (enum side side = 0; side < SIDE_COUNT; side++) {
        ends->sides[side] = (struct far_side){ends, side, .uplink.history = &ends->history};
        ends->history.hearings[side].first_rejected = NEVER;
    }
}

static struct station *voice_of(struct station *phone)
{
    return phone->type == &floor_phone_type ? floor_phone_voice(phone) : phone;
}

void far_ends_offer_gmk(struct far_ends *ends, const struct mc_key *gmk)
{
    phone_offer_gmk(voice_of(ends->sides[SIDE_MCPTT].first), gmk);
}

void far_ends_use_gmk(struct far_ends *ends, const struct mc_key *gmk)
{
    const struct far_side *phones = &ends->sides[SIDE_MCPTT];
    phone_change_gmk(voice_of(phones->first), gmk);
    if (phones->second)
        phone_change_gmk(phones->second, gmk);
}

static nanos last_end(const struct far_ends *ends)
{
    nanos end = 0;
    for (unsigned i = 0; i < ends->turns_begun; i++)
        end = MAX(end, ends->history.turns[i].ended);
    return end;
}

/* Since when the group has been quiet, which may be in the future. */
static nanos quiet_from(const struct far_ends *ends)
{
    const struct history *history = &ends->history;
    const nanos end = last_end(ends);
    if (end == NEVER)
        return NEVER;
    nanos last = end;
    for (enum side side = 0; side < SIDE_COUNT; side++)
        last = MAX(last, history_last_heard(history, side));
    if (history->touch_count)
        last = MAX(last, history->touches[history->touch_count - 1].to);
    return MIN(last + REST, end + LONGEST_REST);
}

/* A talker on the same side has heard the last one at first hand. One on the other side hears it
 * through the gateway, and late after a fault. */
static nanos follow_from(const struct far_ends *ends, const struct turn *turn, nanos now)
{
    const struct history *history = &ends->history;
    const struct station *talker = talker_of(ends, turn);
    nanos from = last_end(ends);
    if (from == NEVER || now > from + LONGEST_REST)
        return from;
    if (talker->type == &floor_phone_type && floor_phone_display(talker)->busy &&
        plan_arbitrates(ends->group, SIDE_MCPTT))
        return NEVER;
    if (turn[-1].side == turn->side || !history_backlog(history, from))
        return from;
    from = MAX(from, history->touches[history->touch_count - 1].to);
    return MAX(from, history_last_heard(history, turn->side));
}

const struct turn *far_ends_due_turn(struct far_ends *ends, nanos now)
{
    const struct turn *turn = &ends->group->turns[ends->turns_begun];
    if (ends->turns_begun == ends->group->turn_count)
        return NULL;
    nanos from;
    if (turn->cue == CUE_OVERLAP) {
        const struct turn_history *first = &ends->history.turns[ends->turns_begun - 1];
        from = MIN(first->began, first->ended);
    } else {
        from = turn->cue == CUE_REST ? quiet_from(ends) : follow_from(ends, turn, now);
    }
    return from != NEVER && now >= from + turn->gap ? turn : NULL;
}

void far_ends_begin_turn(struct far_ends *ends, nanos now)
{
    const unsigned number = ends->turns_begun++;
    const struct turn *turn = &ends->group->turns[number];
    struct station *talker = talker_of(ends, turn);
    ends->history.turns[number] = (struct turn_history){now, .began = NEVER, .ended = NEVER};
    ends->speech[number] =
        words_speech(ends->group->codings[turn->side], turn->first_word, turn->word_count);
    talker->config.emergency = turn->emergency;
    talker->config.impatient = turn->impatient;
    if (turn->fault.kind == FAULT_CLEAR_PHONE)
        *talker->group.call.lmr.key = '\0';
    if (turn->fault.kind == FAULT_WRONG_KEY) {
        talker->group.p25.key[0]++;
        p25_voice_prepare(talker);
    }
    if (turn->cue == CUE_FOLLOW)
        history_touch(&ends->history, (struct touch){now, now, HAND_OVER, .loses = false});
    station_talk(talker, &ends->speech[number], now);
}

bool far_ends_have_finished(const struct far_ends *ends, nanos now)
{
    return ends->turns_begun == ends->group->turn_count && now >= quiet_from(ends);
}

static void watch_turn(struct far_ends *ends, unsigned number, nanos now)
{
    const struct turn *turn = &ends->group->turns[number];
    struct turn_history *past = &ends->history.turns[number];
    struct station *talker = talker_of(ends, turn);
    if (talker->state == STATION_ASKING && now > past->pressed + LONGEST_ASK)
        station_answer(talker, false, now);
    if (talker->state == STATION_TALKING)
        past->began = talker->start;
    if (talker->state != STATION_IDLE)
        return;
    past->ended = now;
    past->spoken = (nanos)talker->next_frame * talker->type->frame_time;
    talker->config.emergency = false;
    if (turn->fault.kind == FAULT_WRONG_KEY || turn->fault.kind == FAULT_CLEAR_PHONE) {
        talker->group.call.lmr = ends->lab.call.lmr;
        talker->group.p25 = ends->lab.p25;
        p25_voice_prepare(talker);
    }
    if (talker == ends->sides[SIDE_MCPTT].first && ends->group->comfort_noise)
        station_talk(talker, words_comfort_noise(), now);
}

bool far_ends_receive(struct far_ends *ends, const struct datagram_in_flight *datagram, nanos now)
{
    for (struct far_side *side = ends->sides; side < ends->sides + SIDE_COUNT; side++) {
        struct station *station = side->first;
        if (!station_is_at(station, &datagram->source, &datagram->destination))
            continue;
        if (now < ends->deaf_until)
            return true;
        struct hearing *hearing = &ends->history.hearings[side->side];
        station->config.answer_delay = MAX(side->answers_from - now, 0);
        station->figures.packets_rejected = 0;
        station_receive(station, datagram->payload, datagram->size, now);
        if (station->figures.packets_rejected)
            hearing->first_rejected = MIN(hearing->first_rejected, now);
        return true;
    }
    return false;
}

nanos far_ends_run(struct far_ends *ends, nanos now)
{
    nanos next = NEVER;
    for (struct far_side *side = ends->sides; side < ends->sides + SIDE_COUNT; side++) {
        const nanos first = station_run(side->first, now);
        const nanos second = side->second ? station_run(side->second, now) : NEVER;
        next = MIN(next, MIN(first, second));
    }
    for (unsigned i = 0; i < ends->turns_begun; i++)
        if (ends->history.turns[i].ended == NEVER)
            watch_turn(ends, i, now);
    return next;
}
