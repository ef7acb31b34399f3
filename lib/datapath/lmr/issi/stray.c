/* Spurts that were spoken to another call. Only a header word or a key gives one away, so it is
 * remembered for its other packets. Strays are kept apart from the spurt that is being followed,
 * whose TSN they may share. */
#include <stdlib.h>

#include "base/util.h"
#include "lib/datapath/lmr/issi/issi.h"

static struct issi_stray *find(struct issi_leg *issi, uint16_t tsn, uint32_t unit, nanos now)
{
    for (struct issi_stray *stray = issi->strays; stray < issi->strays + ISSI_STRAYS; stray++)
        if (now < stray->until && stray->tsn == tsn && issi_units_agree(stray->unit, unit))
            return stray;
    return NULL;
}

void issi_remember_stray(struct issi_leg *issi, struct issi_stray stray, nanos now)
{
    struct issi_stray *place = find(issi, stray.tsn, stray.unit, now);
    if (!place) {
        place = issi->strays;
        for (unsigned i = 1; i < ISSI_STRAYS; i++)
            if (issi->strays[i].until < place->until)
                place = &issi->strays[i];
    }
    issi->in.strays_until = stray.until = now + ISSI_LONGEST_OUTAGE;
    stray.last_packet = now;
    *place = stray;
}

/* Afresh for each packet, since the key may be loaded meanwhile. */
static enum counter judge(const struct issi_leg *issi, const struct issi_stray *stray)
{
    bool own;
    switch (p25_addressee_of(&issi->leg.config->lmr, stray->group, stray->unit)) {
    case P25_THIS_CALL:
        return PACKETS_USED;
    case P25_OTHER_CALL:
        return DROP_LMR_OTHER_GROUP;
    default:
        return p25_screen_key(&issi->leg, &stray->sync, &own);
    }
}

enum counter issi_screen_stray(struct issi_leg *issi, const struct issi_packet *packet,
                               uint16_t sequence, bool followed, nanos now)
{
    if (followed && !packet->has_header && now >= issi->in.strays_until)
        return PACKETS_USED;
    struct issi_stray facts = {
        .tsn = packet->tsn, .unit = packet->talker.unit, .sync.algorithm = P25_CLEAR};
    struct issi_stray *known = find(issi, facts.tsn, facts.unit, now);
    const bool asks_anew = known && packet->type == ISSI_REQUEST && !packet->voice_count &&
                           !issi_is_late_copy(sequence, known->sequence, now - known->last_packet);
    if (known && !asks_anew)
        facts = *known;
    if (packet->has_header && packet->header.group)
        facts.group = packet->header.group;
    if (packet->has_header && !followed) /* otherwise the receiver judges the key */
        facts.sync = packet->header.sync;
    facts.sequence = sequence;

    const enum counter fate = judge(issi, &facts);
    if (fate != PACKETS_USED)
        issi_remember_stray(issi, facts, now);
    else if (known)
        known->until = 0;
    return fate;
}

bool issi_end_stray(struct issi_leg *issi, uint16_t tsn, uint16_t sequence, nanos now)
{
    struct issi_stray *stray = find(issi, tsn, 0, now);
    if (!stray)
        return false;
    /* An End names no talker, so it goes to the spurt whose numbering it continues. */
    if (issi->in.open && issi->in.tsn == tsn &&
        abs(rtp_sequence_ahead(sequence, issi->receiver.newest_sequence)) <=
            abs(rtp_sequence_ahead(sequence, stray->sequence)))
        return false;
    stray->until = MIN(stray->until, now + ISSI_ENDED_FOR);
    return true;
}
