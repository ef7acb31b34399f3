/* What an offer and its answer settle: the codec and its protection. */
#include <stdio.h>

#include "base/util.h"
#include "lib/control/session/private.h"
#include "lib/datapath/identity/directory.h"
#include "lib/datapath/rtp/amrwb_payload.h"
#include "lib/datapath/rtp/rtp.h"

enum {
    AMRWB_CLOCK = 16000,
    FIRST_DYNAMIC_TYPE = 96,
    FRAME_MS = 20,
    TETRA_FRAME_MS = 30,
    MCPTT_MAX_PTIME = 240,
};

#define AMRWB_NAME "AMR-WB"

static const char *const lmr_codecs[LMR_KIND_COUNT] = {
    [LMR_P25_ISSI] = SDP_IMBE_NAME, [LMR_TETRA] = "TETRA", [LMR_TETRA_ISI] = "TETRA_ACELP"};

static bool is_tetra(const struct call_config *config)
{
    return directory_system_of(config->lmr.kind) == SYSTEM_TETRA;
}

static struct sdp_format *add_format(struct sdp_description *ours, uint8_t payload_type,
                                     const char *name, unsigned rate)
{
    struct sdp_format *format = &ours->formats[ours->format_count++];
    *format = (struct sdp_format){.payload_type = payload_type, .rate = rate};
    snprintf(format->name, sizeof(format->name), "%s", name);
    return format;
}

/* The radio side. */

static bool choose_lmr_format(struct exchange *exchange)
{
    const struct sdp_description *theirs = &exchange->theirs;
    struct lmr_config *lmr = &exchange->next.lmr;
    for (unsigned i = 0; i < theirs->format_count; i++) {
        const struct sdp_format *format = &theirs->formats[i];
        if (!sdp_format_is(format, lmr_codecs[lmr->kind], SDP_LMR_CLOCK))
            continue;
        memcpy(exchange->codec, format->name, sizeof(exchange->codec));
        lmr->payload_type = format->payload_type;
        lmr->frames_per_packet = exchange->session->base.lmr.frames_per_packet;
        if (lmr->kind == LMR_TETRA && theirs->max_ptime)
            lmr->frames_per_packet =
                MAX(1, MIN(lmr->frames_per_packet, theirs->max_ptime / TETRA_FRAME_MS));
        return true;
    }
    return refuse(&exchange->result, NO_CODEC, "the SDP has no %s/%d", lmr_codecs[lmr->kind],
                  SDP_LMR_CLOCK);
}

static void describe_lmr(struct exchange *exchange)
{
    const struct lmr_config *lmr = &exchange->next.lmr;
    struct sdp_description *ours = &exchange->ours;
    add_format(ours, lmr->payload_type, *exchange->codec ? exchange->codec : lmr_codecs[lmr->kind],
               SDP_LMR_CLOCK);
    if (is_tetra(&exchange->next))
        ours->ptime = lmr->frames_per_packet * TETRA_FRAME_MS;
    else
        ours->subject = lmr->called_unit ? "TIA-P25-U2UCall" : "TIA-P25-Groupcall";
}

/* The MCPTT side's voice. */

static const char *passed_codec(const struct exchange *exchange)
{
    return is_tetra(&exchange->next) ? exchange->dialect.tetra_codec : exchange->dialect.p25_codec;
}

/* How a call in that format would be carried; or -1 if it cannot be. */
static int carriage_of(const struct exchange *exchange, const struct sdp_format *format)
{
    if (rtp_octet_means_rtcp(format->payload_type + RTP_MARKER_BIT))
        return -1;
    if (sdp_format_is(format, passed_codec(exchange), SDP_LMR_CLOCK))
        return sdp_has_parameter(format->fmtp, exchange->dialect.e2ee) ? CARRY_END_TO_END
                                                                       : CARRY_PASSED;
    struct amrwb_fmtp fmtp;
    struct error ignored;
    return sdp_format_is(format, AMRWB_NAME, AMRWB_CLOCK) &&
                   amrwb_fmtp_parse(format->fmtp, &fmtp, &ignored)
               ? CARRY_TRANSCODED
               : -1;
}

/* The group's setting; and a call that is encrypted end to end stays so. */
static enum carriage least_carriage(const struct exchange *exchange)
{
    const struct session *session = exchange->session;
    return session->sides[SIDE_MCPTT].up && session->agreed.carriage == CARRY_END_TO_END
               ? CARRY_END_TO_END
               : session->base.carriage;
}

static void take_mcptt_format(struct exchange *exchange, const struct sdp_format *format)
{
    struct call_config *next = &exchange->next;
    next->carriage = carriage_of(exchange, format);
    next->mcptt.payload_type = format->payload_type;
    struct amrwb_fmtp fmtp;
    if (next->carriage != CARRY_TRANSCODED ||
        !amrwb_fmtp_parse(format->fmtp, &fmtp, &exchange->result.error))
        return;
    const uint16_t common = fmtp.mode_set & exchange->session->base.mcptt.mode_set;
    next->mcptt.mode_set = common ? common : fmtp.mode_set;
    next->mcptt.octet_aligned = fmtp.octet_aligned;
}

/* The peer's first choice from `least` up. A format with the flag goes before all others, since a
 * call that asks for end-to-end encryption must not go ahead without it. */
static bool choose_mcptt_format(struct exchange *exchange, enum carriage least, bool may_be_e2ee)
{
    const struct sdp_description *theirs = &exchange->theirs;
    const struct sdp_format *chosen = NULL;
    int best = -1;
    for (unsigned i = 0; i < theirs->format_count && best != CARRY_END_TO_END; i++) {
        const int carriage = carriage_of(exchange, &theirs->formats[i]);
        best = MAX(best, carriage);
        if (carriage == CARRY_END_TO_END || (!chosen && carriage >= (int)least))
            chosen = &theirs->formats[i];
    }
    struct session_result *result = &exchange->result;
    if (best == CARRY_END_TO_END && !may_be_e2ee)
        return refuse(result, E2EE_FORBIDDEN, "the SDP has %s, which this call may not use",
                      exchange->dialect.e2ee);
    if (chosen) {
        take_mcptt_format(exchange, chosen);
        return true;
    }
    if (least == CARRY_END_TO_END)
        return refuse(result, E2EE_REQUIRED,
                      "the call is encrypted end to end: it needs %s with %s",
                      passed_codec(exchange), exchange->dialect.e2ee);
    if (least == CARRY_PASSED)
        return refuse(result, LMR_CODEC_REQUIRED, "the call is not transcoded: it needs %s/%d",
                      passed_codec(exchange), SDP_LMR_CLOCK);
    return refuse(result, NO_CODEC,
                  "the SDP has neither %s/%d nor " AMRWB_NAME "/%d in one channel, without CRCs, "
                  "sorting or interleaving",
                  passed_codec(exchange), SDP_LMR_CLOCK, AMRWB_CLOCK);
}

/* Some servers leave a=rtpmap out. In an offer, a lone dynamic type is then MCPTT's own codec. */
static void name_bare_formats(struct sdp_description *theirs, const struct sdp_description *offer)
{
    for (unsigned i = 0; i < theirs->format_count; i++) {
        struct sdp_format *format = &theirs->formats[i];
        struct sdp_format meant = {format->payload_type, AMRWB_NAME, AMRWB_CLOCK, ""};
        bool known =
            !offer && theirs->format_count == 1 && meant.payload_type >= FIRST_DYNAMIC_TYPE;
        for (unsigned j = 0; offer && j < offer->format_count && !known; j++) {
            meant = offer->formats[j];
            known = meant.payload_type == format->payload_type;
        }
        if (known && !*format->name) {
            memcpy(format->name, meant.name, sizeof(format->name));
            format->rate = meant.rate;
        }
    }
}

/* TS 26.179 4.1.3. */
static void describe_amrwb(struct exchange *exchange, uint16_t mode_set)
{
    const struct mcptt_config *mcptt = &exchange->next.mcptt;
    char *fmtp = add_format(&exchange->ours, mcptt->payload_type, AMRWB_NAME, AMRWB_CLOCK)->fmtp;
    int size = snprintf(fmtp, SDP_FMTP_MAX, "%smode-change-capability=2;max-red=0",
                        mcptt->octet_aligned ? "octet-align=1;" : "");
    const char *before = ";mode-set=";
    for (unsigned mode = 0; mode_set != AMRWB_ALL_MODES && mode < AMRWB_MODES; mode++) {
        if (mode_set >> mode & 1) {
            size += snprintf(fmtp + size, SDP_FMTP_MAX - size, "%s%u", before, mode);
            before = ",";
        }
    }
}

static void describe_passed(struct exchange *exchange, uint8_t payload_type, bool e2ee)
{
    struct sdp_format *format =
        add_format(&exchange->ours, payload_type, passed_codec(exchange), SDP_LMR_CLOCK);
    snprintf(format->fmtp, sizeof(format->fmtp), "%s", e2ee ? exchange->dialect.e2ee : "");
    if (is_tetra(&exchange->next) && exchange->ours.format_count == 1)
        exchange->ours.ptime = TETRA_FRAME_MS;
}

/* RFC 4867 8.3.1: an offer's mode set comes back as it was. */
static uint16_t answered_mode_set(const struct exchange *exchange)
{
    const struct sdp_format *format = exchange->theirs.formats;
    while (format->payload_type != exchange->next.mcptt.payload_type)
        format++;
    struct amrwb_fmtp fmtp;
    struct error ignored;
    return amrwb_fmtp_parse(format->fmtp, &fmtp, &ignored) && fmtp.mode_set != AMRWB_ALL_MODES
               ? fmtp.mode_set
               : exchange->next.mcptt.mode_set;
}

static bool offer_mcptt_formats(struct exchange *exchange)
{
    const struct call_config *next = &exchange->next;
    const enum carriage asked = MAX(next->carriage, exchange->options.carriage);
    const uint8_t type = next->mcptt.payload_type;
    if (asked == CARRY_END_TO_END && exchange->session->policy.forbid_e2ee)
        return refuse(&exchange->result, E2EE_FORBIDDEN, "the group forbids end-to-end encryption");
    /* A type that has stood for AMR-WB keeps that meaning (RFC 3264 8.3.2). */
    const uint8_t other_type = type == FIRST_DYNAMIC_TYPE ? type + 1 : FIRST_DYNAMIC_TYPE;
    if (asked != CARRY_TRANSCODED)
        describe_passed(exchange, next->carriage == CARRY_TRANSCODED ? other_type : type,
                        asked == CARRY_END_TO_END);
    if (next->carriage == CARRY_TRANSCODED && asked != CARRY_END_TO_END)
        describe_amrwb(exchange, next->mcptt.mode_set);
    return true;
}

/* Both sides. */

static bool hides_protection(const struct exchange *exchange)
{
    return exchange->side == SIDE_MCPTT && exchange->session->policy.plain_profile;
}

static bool check_protection(struct exchange *exchange)
{
    const bool needed = media_is_protected(exchange->session, exchange->side);
    if (needed && !exchange->theirs.secure && !hides_protection(exchange))
        return refuse(&exchange->result, ENCRYPTION_REQUIRED,
                      "the call is encrypted, and the SDP has RTP/AVP in place of RTP/SAVP");
    return needed || !exchange->theirs.secure ||
           refuse(&exchange->result, NO_KEY, "the SDP asks for SRTP, which this side does not use");
}

static void begin_description(struct exchange *exchange)
{
    struct sdp_description *ours = &exchange->ours;
    ours->voice = *local_of(&exchange->next, exchange->side);
    if (exchange->side == SIDE_MCPTT) {
        ours->titled = true;
        ours->ptime = FRAME_MS;
        ours->max_ptime = MCPTT_MAX_PTIME;
    }
}

bool negotiate_answer(struct exchange *exchange)
{
    struct sdp_description *theirs = &exchange->theirs, *ours = &exchange->ours;
    const struct call_config *next = &exchange->next;
    begin_description(exchange);
    ours->layout = theirs->layout;
    ours->secure = theirs->secure;
    ours->sends = theirs->receives;
    ours->receives = theirs->sends;
    if (!theirs->voice.port) {
        ours->voice.port = 0;
        return true;
    }
    if (exchange->side == SIDE_LMR) {
        if (!choose_lmr_format(exchange) || !check_protection(exchange))
            return false;
        describe_lmr(exchange);
        return true;
    }
    name_bare_formats(theirs, NULL);
    if (!choose_mcptt_format(exchange, least_carriage(exchange),
                             !exchange->session->policy.forbid_e2ee) ||
        !check_protection(exchange) || !negotiate_floor_answer(exchange))
        return false;
    if (next->carriage == CARRY_TRANSCODED)
        describe_amrwb(exchange, answered_mode_set(exchange));
    else
        describe_passed(exchange, next->mcptt.payload_type, next->carriage == CARRY_END_TO_END);
    return true;
}

bool negotiate_offer(struct exchange *exchange)
{
    struct sdp_description *ours = &exchange->ours;
    begin_description(exchange);
    ours->layout = exchange->session->sides[exchange->side].layout;
    ours->secure =
        media_is_protected(exchange->session, exchange->side) && !hides_protection(exchange);
    ours->sends = ours->receives = true;
    if (exchange->side == SIDE_LMR) {
        describe_lmr(exchange);
        return true;
    }
    negotiate_floor_offer(exchange);
    return offer_mcptt_formats(exchange);
}

bool negotiate_accept(struct exchange *exchange, const struct sdp_description *offer)
{
    if (!exchange->theirs.voice.port)
        return true;
    name_bare_formats(&exchange->theirs, offer);
    if (exchange->side == SIDE_LMR)
        return choose_lmr_format(exchange) && check_protection(exchange);
    const int offered = carriage_of(exchange, &offer->formats[0]);
    const enum carriage least =
        offered == CARRY_END_TO_END ? CARRY_END_TO_END : least_carriage(exchange);
    return choose_mcptt_format(exchange, least, offered == CARRY_END_TO_END) &&
           check_protection(exchange) && negotiate_floor_accept(exchange, &offer->floor);
}
