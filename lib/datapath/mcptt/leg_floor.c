#include "lib/datapath/mcptt/leg_floor.h"

#include "lib/datapath/mcptt/keying.h"
#include "lib/datapath/mcptt/sender.h"
#include "lib/datapath/mcptt/spurt.h"

/* Voice may overtake the Taken that announces it, and waits so long for it. */
#define TAKEN_WAIT (200 * MILLISECOND)

bool leg_floor_open(struct mcptt *mcptt, struct error *error)
{
    struct leg *leg = &mcptt->leg;
    const struct floor_config *config = &leg->config->floor;
    if (config->role == FLOOR_NONE)
        return true;
    mcptt->has_floor = true;
    mcptt->floor_on_voice_port = endpoint_equal(&config->local, &mcptt->voice.local);
    if (!mcptt->floor_on_voice_port)
        leg_add_flow(leg, &mcptt->floor_flow, config->local, config->remote);
    else if (!endpoint_equal(&config->remote, &mcptt->voice.remote))
        return failure(error, "floor control on the voice's port needs the voice's peer port too");
    floor_open(&mcptt->floor, mcptt->floor_on_voice_port ? &mcptt->voice : &mcptt->floor_flow);
    leg->hang = NEVER; /* the floor keeps the time */
    leg->signals_end = true;
    return true;
}

static enum voice_key key_of(const struct mcptt *mcptt, uint32_t guk_id)
{
    if (mcptt->clear || !*mcptt->floor.turn.talker.uri)
        return VOICE_KEY_UNKNOWN;
    for (unsigned i = 0; i < mcptt->streams.live_count; i++)
        if (mcptt->streams.live[i].guk_id == guk_id && mcptt->streams.live[i].named)
            return VOICE_KEY_TALKERS;
    return VOICE_KEY_ANOTHERS;
}

static enum counter carry(struct mcptt *mcptt, const struct packet_source *source,
                          struct voice_payload *payload, nanos now)
{
    struct floor *floor = &mcptt->floor;
    const uint32_t ssrc = source->header.ssrc;
    const enum counter fate = floor_admit(floor, ssrc, key_of(mcptt, source->guk_id), now);
    if (fate != PACKETS_USED)
        return fate;
    if (floor->turn.fresh || ssrc != mcptt->spurt.ssrc) {
        floor->turn.fresh = false;
        mcptt->spurt.index++;
        mcptt_spurt_follow(mcptt, &source->header);
    }
    return spurt_pass_frames(mcptt, source, payload, now);
}

enum counter leg_floor_hear(struct mcptt *mcptt, const struct packet_source *source,
                            struct voice_payload *payload, nanos now)
{
    if (mcptt->spurt.has_stuck && mcptt_spurt_is_shut_out(mcptt, source, payload, now)) {
        floor_stray(&mcptt->floor, now);
        return DROP_TOO_LONG;
    }
    const enum counter fate = carry(mcptt, source, payload, now);
    if (fate != DROP_NO_FLOOR || !payload->has_speech)
        return fate;
    floor_stray(&mcptt->floor, now);
    /* The last talker's stragglers must not pass for the next one's first words. */
    const bool straggles =
        source->header.ssrc == mcptt->spurt.ssrc && now < mcptt->spurt.overdue_at + TAKEN_WAIT;
    if (straggles || !floor_expects_taken(&mcptt->floor) ||
        !mcptt_spurt_hold(mcptt, source, payload))
        return fate;
    if (mcptt->spurt.held_count == 1) {
        mcptt->held_until = now + TAKEN_WAIT;
        mcptt->leg.ops->wake(&mcptt->leg, mcptt->held_until);
    }
    return PACKETS_USED;
}

/* The packet may be forged, so this does no more than ask, once a second, who talks. */
void leg_floor_miss_talker(struct mcptt *mcptt, const struct datagram *datagram, nanos now)
{
    if (mcptt->has_floor && ip_equal(&datagram->source, &mcptt->voice.remote.ip))
        floor_ask_who_talks(&mcptt->floor, now);
}

/* The talker that the floor names is the one whose key a short MKI selects. */
static void follow_floor(struct mcptt *mcptt, nanos now)
{
    const struct floor_turn *turn = &mcptt->floor.turn;
    if (!turn->open)
        return;
    mcptt_keying_expect(mcptt,
                        *turn->talker.uri ? turn->talker.uri : mcptt->leg.config->mcptt.talker);
    mcptt_spurt_empty_hold(mcptt, carry, now);
}

enum counter leg_floor_receive(struct mcptt *mcptt, const struct datagram *datagram, nanos now)
{
    const enum counter fate = floor_receive(&mcptt->floor, datagram, now);
    if (fate == PACKETS_USED)
        follow_floor(mcptt, now);
    return fate;
}

void leg_floor_tick(struct mcptt *mcptt, nanos now)
{
    const bool was_open = mcptt->floor.turn.open;
    floor_tick(&mcptt->floor, now);
    if (!was_open || mcptt->floor.turn.fresh)
        follow_floor(mcptt, now);
    if (mcptt->spurt.held_count && now < mcptt->held_until)
        mcptt->leg.ops->wake(&mcptt->leg, mcptt->held_until);
    else
        mcptt_spurt_empty_hold(mcptt, NULL, now);
}

void leg_floor_start(struct leg *leg, nanos now)
{
    if (mcptt_of(leg)->has_floor)
        floor_start(&mcptt_of(leg)->floor, now);
}

void leg_floor_stop(struct leg *leg, nanos now)
{
    if (mcptt_of(leg)->has_floor)
        floor_stop(&mcptt_of(leg)->floor, now);
}

void leg_floor_grant(struct leg *leg, nanos now)
{
    struct mcptt *mcptt = mcptt_of(leg);
    if (!mcptt->has_floor)
        return;
    floor_grant(&mcptt->floor, now);
    follow_floor(mcptt, now);
}

/* Floor messages and the voice's key must go by the same name. */
static struct talker with_user_id(const struct mcptt *mcptt, const struct talker *talker)
{
    const char *user_id = mcptt->leg.config->floor.user_id;
    struct talker named = *talker;
    if (*user_id && (!talker->unit || !*talker->uri))
        memcpy(named.uri, user_id, sizeof(named.uri));
    return named;
}

static bool is_server(const struct mcptt *mcptt)
{
    return mcptt->leg.config->floor.role == FLOOR_SERVER;
}

enum verdict leg_floor_begin(struct mcptt *mcptt, const struct talker *talker, nanos now)
{
    const struct talker named = with_user_id(mcptt, talker);
    if (!sender_begin(mcptt, &named, now))
        return VERDICT_NO_KEY;
    if (is_server(mcptt))
        mcptt->floor.own_ssrc = (struct given_ssrc){true, sender_choose_ssrc(mcptt, now)};
    return floor_begin(&mcptt->floor, &named, now);
}

void leg_floor_rename(struct mcptt *mcptt, const struct talker *talker, nanos now)
{
    struct talker named = with_user_id(mcptt, talker);
    /* Under a short MKI phones go by the server's Taken, which it need not send again. */
    if (!is_server(mcptt) && !mcptt->clear && mcptt->sender.framing.mki_size == MKI_SHORT)
        memcpy(named.uri, mcptt->sending_uri, sizeof(named.uri));
    sender_rename(mcptt, &named);
    floor_rename(&mcptt->floor, &named, now);
}

bool leg_floor_enqueue(struct leg *leg, const struct talker *talker, nanos now)
{
    struct mcptt *mcptt = mcptt_of(leg);
    if (!mcptt->has_floor)
        return false;
    const struct talker named = with_user_id(mcptt, talker);
    return floor_enqueue(&mcptt->floor, &named, now);
}

void leg_floor_dequeue(struct leg *leg, nanos now)
{
    floor_dequeue(&mcptt_of(leg)->floor, now);
}
