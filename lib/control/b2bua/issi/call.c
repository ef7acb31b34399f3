/* Group and unit-to-unit calls with an RFSS. */
#include "lib/control/b2bua/issi/issi.h"
#include "lib/datapath/identity/directory.h"

enum { HEADERS_MAX = 384, UNIT_BITS = 24, UNIT_MASK = (1 << UNIT_BITS) - 1 };

#define COLLIDING "TIA-P25-ISSI-28:Colliding call"
#define REFUSED_BY_USER "TIA-P25-ISSI-2A"

static uint64_t suid_in(uint32_t wacn, uint32_t system, uint32_t unit)
{
    return ((uint64_t)wacn << 12 | system) << UNIT_BITS | unit;
}

static bool is_one_unit(uint64_t suid)
{
    return (suid & UNIT_MASK) && (suid & UNIT_MASK) <= directory_last_unit(SYSTEM_P25);
}

static void write_contact(const struct b2bua_leg *leg, char *out, size_t capacity)
{
    const struct b2bua_call *call = leg->call;
    const char *domain = issi_our_domain(call->b2bua);
    char uri[ISSI_URI_MAX];
    snprintf(out, capacity, "<%s>",
             call->group ? issi_group_uri(call->group, domain, uri)
                         : issi_unit_uri(call->ends.phone_suid, domain, uri));
}

/* What differs from the defaults, for a unit-to-unit call. Returns the size. */
static int write_parameters(const struct b2bua_call *call, char *out, size_t capacity)
{
    const struct call_config *config = session_configuration(call->session);
    return snprintf(out, capacity, "%s%s",
                    *config->lmr.key || config->carriage == CARRY_END_TO_END ? "c-p:1\r\n" : "",
                    call->ends.manual ? "" : "c-prf:0\r\n");
}

static bool send_invite(struct b2bua_leg *leg, const char *sdp)
{
    const struct b2bua_call *call = leg->call;
    const char *domain = leg->peer->config->rfss.domain;
    char from[ISSI_URI_MAX], to[ISSI_URI_MAX], target[ISSI_URI_MAX], parameters[32];
    struct sip_body body = {0};
    sip_body_add(&body, SDP_TYPE, sdp, strlen(sdp));
    if (call->group) {
        issi_group_uri(call->group, ISSI_NETWORK, from);
        issi_group_uri(call->group, ISSI_NETWORK, to);
        issi_group_uri(call->group, leg->focus ? domain : ISSI_NETWORK, target);
    } else {
        issi_unit_uri(call->ends.phone_suid, ISSI_NETWORK, from);
        issi_unit_uri(call->ends.radio_suid, ISSI_NETWORK, to);
        issi_unit_uri(call->ends.radio_suid, ISSI_NETWORK, target);
        const int size = write_parameters(call, parameters, sizeof(parameters));
        if (size)
            sip_body_add(&body, ISSI_BODY_TYPE, parameters, size);
    }
    char headers[HEADERS_MAX];
    const int size = snprintf(headers, sizeof(headers), ISSI_ACCEPT "Priority: 4;%c\r\n",
                              call->emergency ? 'e' : 'a');
    if (!leg->focus && leg->state == LEG_INVITED)
        snprintf(headers + size, sizeof(headers) - size, "Route: <sip:TIA-P25-%s@%s;lr>\r\n",
                 call->group ? "Groupcall" : "U2Udest", domain);
    return sip_dialog_invite(
        leg->dialog, &(struct sip_outgoing){
                         .uri = target, .from = from, .to = to, .headers = headers, .body = &body});
}

static bool read_emergency(const struct sip_incoming *request, bool *emergency, struct error *error)
{
    const sip_priority_t *priority = request->message->sip_priority;
    const char *kind = priority && priority->g_string ? strchr(priority->g_string, ';') : NULL;
    if (kind)
        *emergency = (kind[1 + strspn(kind + 1, " \t")] | 0x20) == 'e';
    return true;
}

/* A home that does not know us may have restarted. */
static enum release_cause read_refusal(struct b2bua_leg *leg, int status, const sip_t *response)
{
    struct talkgroup *group = leg->call->group;
    if (group && !leg->focus && (status == 403 || status == 404))
        group_registry_wait(group, SIDE_LMR, 0);
    const sip_warning_t *warning = response ? response->sip_warning : NULL;
    if (warning && warning->w_text && strcasestr(warning->w_text, REFUSED_BY_USER))
        return RELEASE_DECLINED;
    return status == 603 ? RELEASE_BUSY : b2bua_cause_of_status(status);
}

static struct sip_reply explain(const struct session_result *result)
{
    const int status = session_cause_status(result->cause);
    if (status == 488)
        return (struct sip_reply){606, .warning = result->error.text};
    if (status == 503 || status == 486)
        return (struct sip_reply){606, .warning = ISSI_NO_RTP_RESOURCE};
    return (struct sip_reply){status, .warning = result->error.text};
}

static void refuse(struct b2bua_leg *leg, const struct session_result *result,
                   enum release_cause cause)
{
    static const struct sip_reply of_group[] = {
        [RELEASE_UNREACHABLE] = {606, .warning = "TIA-P25-ISSI-0B:No RF resource"},
        [RELEASE_BUSY] = {606, .warning = "TIA-P25-ISSI-0B:No RF resource"},
        [RELEASE_DECLINED] = {606, .warning = "TIA-P25-ISSI-0B:No RF resource"},
        [RELEASE_UNKNOWN] = {404, .warning = ISSI_UNKNOWN_GROUP},
        [RELEASE_FORBIDDEN] = {403, .warning = "TIA-P25-ISSI-1A:Group not authorised"},
    };
    static const struct sip_reply of_unit[] = {
        [RELEASE_UNREACHABLE] = {486, .warning = "TIA-P25-ISSI-29:Busy or no answer"},
        [RELEASE_BUSY] = {486, .warning = "TIA-P25-ISSI-29:Busy or no answer"},
        [RELEASE_DECLINED] = {486, .warning = REFUSED_BY_USER ":Refused by the user"},
        [RELEASE_UNKNOWN] = {404, .warning = "TIA-P25-ISSI-1F:Unknown called unit"},
        [RELEASE_FORBIDDEN] = {403, .warning = "TIA-P25-ISSI-17:Called unit not authorised"},
    };
    const struct sip_reply reply =
        result ? explain(result) : (leg->call->group ? of_group : of_unit)[cause];
    sip_dialog_respond(leg->dialog, &reply);
}

static void arrive(struct b2bua_call *call, const struct session_result *refusal,
                   struct sip_incoming *invite)
{
    if (!call) {
        const struct sip_reply reply = explain(refusal);
        sip_reply(invite, &reply);
        return;
    }
    struct b2bua_leg_setup setup = {.focus = !call->group || b2bua_call_is_home(call)};
    read_emergency(invite, &setup.emergency, NULL);
    b2bua_leg_take_invite(call, invite, &setup);
}

/* The home's INVITE wins a collision. Any other from the same RFSS means that it has lost its last.
 * One that calls without having registered is taken to have, since we may have restarted. */
static void take_group_call(struct talkgroup *group, struct sip_incoming *invite)
{
    struct sip_peer *peer = invite->peer;
    const struct sip_peer *home = group->sides[SIDE_LMR].owner;
    const struct b2bua_leg *rival =
        group->call ? b2bua_call_find_leg(group->call, SIDE_LMR, peer) : NULL;
    if (home && home != peer) {
        sip_reply_with(invite, .status = 404, .warning = ISSI_UNKNOWN_GROUP);
    } else if (!home && rival && rival->state == LEG_INVITED) {
        sip_reply_with(invite, .status = 603, .warning = COLLIDING);
    } else if (!home && !group_registry_find_member(group, peer, "") &&
               !group_registry_set_member(group, peer, "",
                                          peer->config->register_expires / SECOND)) {
        sip_reply_with(invite, .status = 606, .warning = ISSI_NO_RTP_RESOURCE);
    } else {
        struct session_result refusal;
        struct b2bua_call *call = b2bua_call_for_group(group, peer, &refusal);
        if (call)
            b2bua_call_drop_leg(call, SIDE_LMR, peer);
        arrive(call, &refusal, invite);
    }
}

bool issi_address_private_call(struct b2bua *b2bua, const struct group_config *settings,
                               struct private_call *ends, uint32_t radio, uint32_t phone)
{
    struct sip_peer *home = group_registry_rfss_for(b2bua->sip, settings);
    if (!home && !(home = sip_next_peer(b2bua->sip, PEER_RFSS, NULL)))
        return false;
    const struct rfss_id *ours = &sip_configuration(b2bua->sip)->rfss,
                         *theirs = &home->config->rfss;
    ends->peers[SIDE_LMR] = home;
    ends->radio_suid = suid_in(theirs->wacn, theirs->system, radio);
    ends->phone_suid = suid_in(ours->wacn, ours->system, phone);
    return true;
}

/* Whether the ISSI body has "c-pref:0", which spares the called unit the ringing. */
static bool skips_ringing(const struct sip_incoming *invite)
{
    const struct sip_part *part = sip_body_find(&invite->body, ISSI_BODY_TYPE);
    return part && (memmem(part->octets, part->size, "c-prf:0", strlen("c-prf:0")) ||
                    memmem(part->octets, part->size, "c-pref:0", strlen("c-pref:0")));
}

/* When two units call each other at once, the higher SUID's call survives. False if ours does. */
static bool settle_collision(struct b2bua *b2bua, const struct private_call *ends)
{
    struct b2bua_call *call;
    LIST_FOREACH (call, &b2bua->calls, entry) {
        if (call->ends.radio_suid != ends->radio_suid || call->ends.phone_suid != ends->phone_suid)
            continue;
        const struct b2bua_leg *rival = b2bua_call_find_leg(call, SIDE_LMR, NULL);
        if (rival && rival->state == LEG_INVITED && ends->phone_suid > ends->radio_suid)
            return false;
        call->cause = RELEASE_BUSY;
        b2bua_call_destroy(call);
        break;
    }
    return true;
}

static void take_unit_call(struct b2bua *b2bua, struct sip_incoming *invite, uint64_t called)
{
    const struct gateway *gateway = b2bua->daemon->gateway;
    const struct directory *directory = gateway->context.directory;
    struct private_call ends = {.phone_suid = called,
                                .radio_suid = issi_read_unit(invite->message->sip_from->a_url),
                                .peers[SIDE_LMR] = invite->peer,
                                .manual = !skips_ringing(invite)};
    if (is_one_unit(called) &&
        directory_phone_uri(directory, SYSTEM_P25, called & UNIT_MASK, ends.phone))
        ends.peers[SIDE_MCPTT] = sip_server_for(b2bua->sip, ends.phone);
    const struct sip_peer *server = ends.peers[SIDE_MCPTT];
    const struct group *settings =
        server ? groups_find(gateway, server->config->private_group) : NULL;
    if (!server) {
        sip_reply_with(invite, .status = 404, .warning = "TIA-P25-ISSI-1F:Unknown called unit");
    } else if (!is_one_unit(ends.radio_suid) ||
               !directory_radio_uri(directory, SYSTEM_P25, ends.radio_suid & UNIT_MASK,
                                    ends.radio)) {
        sip_reply_with(invite, .status = 404, .warning = "TIA-P25-ISSI-1E:Unknown calling unit");
    } else if (!settings || group_configuration(settings)->call.lmr.kind != LMR_P25_ISSI) {
        sip_reply_with(invite, .status = 403,
                       .warning = "TIA-P25-ISSI-17:Called unit not authorised");
    } else if (!settle_collision(b2bua, &ends)) {
        sip_reply_with(invite, .status = 603, .warning = COLLIDING);
    } else {
        struct session_result refusal;
        arrive(b2bua_call_create_private(b2bua, settings, &ends, &refusal), &refusal, invite);
    }
}

static void take_invite(void *b2bua, struct sip_incoming *invite)
{
    if (!b2bua_admits(b2bua, invite))
        return;
    const url_t *target = invite->message->sip_to->a_url;
    struct talkgroup *group = issi_read_group(b2bua, target);
    const uint64_t unit = issi_read_unit(target);
    if (group)
        take_group_call(group, invite);
    else if (unit)
        take_unit_call(b2bua, invite, unit);
    else
        sip_reply_with(invite, .status = 404, .warning = ISSI_UNKNOWN_GROUP);
}

void issi_serve(struct b2bua *b2bua)
{
    sip_serve(b2bua->sip, PEER_RFSS, sip_method_invite, take_invite, b2bua);
    sip_serve(b2bua->sip, PEER_RFSS, sip_method_register, issi_registration_take, b2bua);
}

const struct b2bua_protocol issi_protocol = {
    .contact = write_contact,
    .invite = send_invite,
    .read_emergency = read_emergency,
    .refused = read_refusal,
    .refuse = refuse,
    .keep_registration = issi_registration_keep,
    .forget_group = issi_registration_forget,
};
