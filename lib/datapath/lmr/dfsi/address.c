/* Whom a station's stream is for. A station passes on whatever it hears on its channel, and only
 * link control tells a private call from a group's: a private call's header has 0, or part of the
 * called unit's number, where the group would be. */
#include "lib/datapath/lmr/dfsi/dfsi.h"

enum {
    NAC_REPEAT_ANY = 0xf7f,
    TWO_LINK_CONTROLS = P25_SUPERFRAME + P25_LDU, /* frames */
};

static void refuse(struct dfsi_address *address, enum counter refusal)
{
    address->refused = true;
    address->refusal = refusal;
}

static bool is_any_nac(uint16_t nac)
{
    return nac == LMR_ANY_NAC || nac == NAC_REPEAT_ANY;
}

void dfsi_learn_nac(struct dfsi_leg *dfsi, uint16_t nac)
{
    const uint16_t wanted = dfsi->leg.config->lmr.receive_nac;
    if (nac && nac != wanted && !is_any_nac(nac) && !is_any_nac(wanted))
        refuse(&dfsi->in.address, DROP_LMR_OTHER_NAC);
}

static void learn_addressee(struct dfsi_leg *dfsi, uint16_t group, uint32_t unit)
{
    struct dfsi_address *address = &dfsi->in.address;
    const enum p25_addressee addressee = p25_addressee_of(&dfsi->leg.config->lmr, group, unit);
    address->named |= addressee == P25_THIS_CALL;
    if (addressee == P25_OTHER_CALL && !address->refused)
        refuse(address, DROP_LMR_OTHER_GROUP);
}

void dfsi_learn_header(struct dfsi_leg *dfsi, uint16_t group)
{
    if (!dfsi->leg.config->lmr.called_unit)
        learn_addressee(dfsi, group, 0);
}

/* A word may leave the source at 0, which says nothing about who talks. */
static bool learn_word(struct dfsi_leg *dfsi, const struct p25_link_control *control, nanos now)
{
    struct dfsi_address *address = &dfsi->in.address;
    if (control->is_private != (dfsi->leg.config->lmr.called_unit != 0)) {
        refuse(address, control->is_private ? DROP_LMR_PRIVATE : DROP_LMR_OTHER_GROUP);
        return false;
    }
    address->known = true;
    learn_addressee(dfsi, control->is_private ? 0 : control->target, control->source);
    const uint32_t unit = control->source ? control->source : address->unit;
    const bool emergency =
        control->options & P25_EMERGENCY || (address->emergency && !control->source);
    if (address->refused || (unit == address->unit && emergency == address->emergency))
        return false;
    address->unit = unit;
    address->emergency = emergency;
    address->echo = unit && unit == dfsi->out.link_control.source &&
                    (dfsi->leg.outbound || now < dfsi->out.echo_until);
    return true;
}

/* Where the header names this group, the opcode need not wait for its parity: it would take a unit
 * whose number ends in the group's, and an error in just those bits, to mislead. Nor is such a
 * stream lost if its link control stays unreadable. */
static bool header_suffices(const struct dfsi_leg *dfsi, const struct p25_voice *voice)
{
    const struct lmr_config *config = &dfsi->leg.config->lmr;
    if (config->called_unit || !(dfsi->in.address.named || config->accept_any))
        return false;
    return dfsi->receiver.held_count >= TWO_LINK_CONTROLS ||
           (!config->accept_any && voice->position == P25_LINK_CONTROL_FIRST &&
            dfsi_link_control_begins_group(voice->piece));
}

bool dfsi_learn_link_control(struct dfsi_leg *dfsi, const struct dfsi_packet *packet, nanos now)
{
    struct dfsi_inbound *in = &dfsi->in;
    const int32_t superframe = dfsi->receiver.newest / P25_SUPERFRAME; /* where its word ends */
    struct p25_link_control control;
    bool news = false;
    for (const struct p25_voice *voice = packet->voice; voice < packet->voice + packet->voice_count;
         voice++) {
        if (p25_word_collect(&in->link_control, P25_LINK_CONTROL_FIRST, superframe, voice) &&
            dfsi_link_control_read(in->link_control.octets, &control))
            news |= learn_word(dfsi, &control, now);
        else if (!in->address.known)
            in->address.known = header_suffices(dfsi, voice);
    }
    return news;
}
