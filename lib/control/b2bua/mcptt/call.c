/* Group and private calls with an MCPTT server (TS 24.379 10.1, 11.1). */
#include "base/secret.h"
#include "keys/kms/redirect.h"
#include "lib/control/b2bua/issi/issi.h"
#include "lib/control/b2bua/mcptt/mcptt.h"
#include "lib/datapath/identity/directory.h"

enum { WARNING_DECLINED = 110, WARNING_NOT_AFFILIATED = 120 };

static void write_contact(const struct b2bua_leg *leg, char *out, size_t capacity)
{
    char contact[MCPTT_CONTACT_MAX];
    mcptt_contact(leg->peer, leg->focus, contact);
    snprintf(out, capacity, "%s", contact);
}

/* TS 24.379 annex H. Returns the Request-URI. A group is called under our own, affiliated ID. */
static const char *address_call(const struct b2bua_leg *leg, struct mcptt_info *info)
{
    const struct b2bua_call *call = leg->call;
    const struct peer_config *server = leg->peer->config;
    const struct talkgroup *group = call->group;
    snprintf(info->session_type, sizeof(info->session_type), "%s",
             !group                     ? "private"
             : b2bua_call_is_chat(call) ? "chat"
                                        : "prearranged");
    if (!group) {
        memcpy(info->calling_user, call->ends.radio, CALL_URI_MAX);
        memcpy(info->request_uri, call->ends.phone, CALL_URI_MAX);
        memcpy(info->called_party, call->ends.phone, CALL_URI_MAX);
        return server->private_calls;
    }
    memcpy(info->calling_user, call->b2bua->daemon->gateway->context.identity, CALL_URI_MAX);
    memcpy(info->request_uri, leg->focus ? leg->user : group->mcptt_id, CALL_URI_MAX);
    if (leg->focus)
        memcpy(info->calling_group, group->mcptt_id, CALL_URI_MAX);
    return leg->focus ? server->participating : server->controlling;
}

static bool send_invite(struct b2bua_leg *leg, const char *sdp)
{
    const struct b2bua_call *call = leg->call;
    const struct peer_config *server = leg->peer->config;
    const bool rings_phone = !call->group && leg->state == LEG_INVITED;
    struct mcptt_info info = {.emergency = call->emergency  ? MCPTT_TRUE
                                           : leg->emergency ? MCPTT_FALSE
                                                            : MCPTT_UNSAID};
    const char *uri = address_call(leg, &info);
    char more[128] = "", headers[MCPTT_HEADERS_MAX];
    int size = 0;
    if (info.emergency != MCPTT_UNSAID)
        size = snprintf(more, sizeof(more), "Resource-Priority: %s\r\n",
                        call->emergency ? server->emergency_priority : server->normal_priority);
    if (rings_phone)
        snprintf(more + size, sizeof(more) - size, "Answer-Mode: %s\r\n",
                 call->ends.manual ? "Manual" : "Auto");
    mcptt_headers(leg->peer, more, headers);

    char *info_text = mcptt_info_write(&info);
    char *list = rings_phone ? mcptt_resource_list_write(call->ends.phone) : NULL;
    struct sip_body body = {0};
    sip_body_add(&body, SDP_TYPE, sdp, strlen(sdp));
    sip_body_add(&body, MCPTT_INFO_TYPE, info_text, strlen(info_text));
    if (list)
        sip_body_add(&body, RESOURCE_LISTS_TYPE, list, strlen(list))->disposition =
            "recipient-list";
    const bool sent = sip_dialog_invite(
        leg->dialog, &(struct sip_outgoing){.uri = uri, .headers = headers, .body = &body});
    secret_release(info_text);
    secret_release(list);
    return sent;
}

static bool read_emergency(const struct sip_incoming *request, bool *emergency, struct error *error)
{
    struct mcptt_info info;
    if (!mcptt_info_read(&request->body, SERVICE_MCPTT, &info, error))
        return false;
    if (info.emergency != MCPTT_UNSAID)
        *emergency = info.emergency == MCPTT_TRUE;
    return true;
}

static enum release_cause read_refusal(struct b2bua_leg *leg, int status, const sip_t *response)
{
    const sip_warning_t *warning = response ? response->sip_warning : NULL;
    const unsigned long code = warning && warning->w_text ? strtoul(warning->w_text, NULL, 10) : 0;
    if (code == WARNING_NOT_AFFILIATED && leg->call->group && !leg->focus)
        affiliation_lost(leg->call->group);
    return code == WARNING_DECLINED ? RELEASE_DECLINED : b2bua_cause_of_status(status);
}

/* TS 29.379 4.2.2 has codes for three causes. The others are told in words. */
static struct sip_reply explain(const struct sip_peer *peer, const struct session_result *result,
                                struct error *warning)
{
    const struct peer_config *server = peer->config;
    if (result->cause == SESSION_E2EE_FORBIDDEN)
        error_set(warning, "%u LMR end-to-end encryption not permitted",
                  server->warn_e2ee_forbidden);
    else if (result->cause == SESSION_E2EE_REQUIRED)
        error_set(warning, "%u LMR end-to-end encryption required", server->warn_e2ee_required);
    else if (result->cause == SESSION_LMR_CODEC_REQUIRED)
        error_set(warning, "%u LMR codec required", server->warn_codec_required);
    else if (result->cause == SESSION_BAD_KEY || result->cause == SESSION_REPLAYED_KEY)
        error_set(warning, "136 authentication of the MIKEY-SAKKE I_MESSAGE failed");
    else
        *warning = result->error;
    return (struct sip_reply){session_cause_status(result->cause), .warning = warning->text};
}

static void refuse(struct b2bua_leg *leg, const struct session_result *result,
                   enum release_cause cause)
{
    static const struct sip_reply replies[] = {
        [RELEASE_UNREACHABLE] = {480, .warning = "no radio system took the call"},
        [RELEASE_BUSY] = {.status = 486},
        [RELEASE_DECLINED] = {480, .warning = "110 user declined the call invitation"},
        [RELEASE_UNKNOWN] = {404, .warning = "the radio system does not know the called party"},
        [RELEASE_FORBIDDEN] = {403, .warning = "the radio system does not allow the call"},
    };
    struct error warning;
    struct sip_reply reply = result ? explain(leg->peer, result, &warning) : replies[cause];
    struct sip_body body = {0};
    if (result && result->krr)
        sip_body_add(&body, KMS_REDIRECT_CONTENT_TYPE, result->krr, strlen(result->krr));
    reply.body = &body;
    sip_dialog_respond(leg->dialog, &reply);
}

static void arrive(struct b2bua_call *call, const struct session_result *refusal,
                   struct sip_incoming *invite, const struct mcptt_info *info, bool focus)
{
    if (!call) {
        struct error warning;
        const struct sip_reply reply = explain(invite->peer, refusal, &warning);
        sip_reply(invite, &reply);
        return;
    }
    b2bua_leg_take_invite(
        call, invite,
        &(struct b2bua_leg_setup){info->calling_user, focus, info->emergency == MCPTT_TRUE});
}

static bool is_from_focus(const struct sip_incoming *invite)
{
    const sip_contact_t *contact = invite->message->sip_contact;
    return contact && msg_params_find(contact->m_params, "isfocus");
}

/* A status of 0 lets the caller in. A call has one MCPTT stream, and the controlling function's
 * INVITE wins a collision. Any other from the same caller means that it has lost its last. */
static struct sip_reply screen(struct talkgroup *group, const struct sip_incoming *invite,
                               const struct mcptt_info *info)
{
    if (!group || group->sides[SIDE_MCPTT].fixed)
        return (struct sip_reply){404, .warning = "113 group document does not exist"};
    const struct sip_peer *owner = group->sides[SIDE_MCPTT].owner;
    if (owner && !is_from_focus(invite))
        return (struct sip_reply){403, .warning = "104 isfocus not assigned"};
    if (owner ? owner != invite->peer : is_from_focus(invite))
        return (struct sip_reply){403, .warning =
                                           "119 user is not authorised to initiate the group call"};
    if (owner)
        return (struct sip_reply){0};
    const bool chat = group->config->sip.chat;
    if (!strcmp(info->session_type, chat ? "prearranged" : "chat"))
        return (struct sip_reply){
            404, .warning = chat ? "118 the group identity indicated in the request is a chat group"
                                 : "117 the group identity indicated in the request is a "
                                   "prearranged group"};
    if (!chat && !group_registry_find_member(group, invite->peer, info->calling_user))
        return (struct sip_reply){403, .warning = "120 user is not affiliated to this group"};
    const struct b2bua_leg *rival =
        group->call ? b2bua_call_find_leg(group->call, SIDE_MCPTT, NULL) : NULL;
    if (rival && (rival->state == LEG_INVITED || strcasecmp(rival->user, info->calling_user) != 0))
        return (struct sip_reply){486, .warning = "122 too many participants"};
    return (struct sip_reply){0};
}

static void take_group_call(struct b2bua *b2bua, struct sip_incoming *invite,
                            const struct mcptt_info *info)
{
    struct talkgroup *group = group_registry_find(b2bua, mcptt_id, info->calling_group);
    if (!group)
        group = group_registry_find(b2bua, mcptt_id, info->request_uri);
    const struct sip_reply verdict = screen(group, invite, info);
    if (verdict.status) {
        sip_reply(invite, &verdict);
        return;
    }
    struct session_result refusal;
    struct b2bua_call *call = b2bua_call_for_group(group, invite->peer, &refusal);
    if (call)
        b2bua_call_drop_leg(call, SIDE_MCPTT, NULL);
    arrive(call, &refusal, invite, info, !group->sides[SIDE_MCPTT].owner);
}

static bool answers_by_hand(const sip_t *message)
{
    const char *mode = sip_other_header(message, "Priv-Answer-Mode");
    if (!mode)
        mode = sip_other_header(message, "Answer-Mode");
    return !mode || strncasecmp(mode, "Auto", strlen("Auto")) != 0;
}

static void take_private_call(struct b2bua *b2bua, struct sip_incoming *invite,
                              const struct mcptt_info *info)
{
    const struct gateway *gateway = b2bua->daemon->gateway;
    const struct directory *directory = gateway->context.directory;
    const struct group *settings = groups_find(gateway, invite->peer->config->private_group);
    struct private_call ends = {.peers[SIDE_MCPTT] = invite->peer,
                                .manual = answers_by_hand(invite->message)};
    memcpy(ends.phone, info->calling_user, CALL_URI_MAX);
    const struct sip_part *list = sip_body_find(&invite->body, RESOURCE_LISTS_TYPE);
    struct error ignored;
    if (!list || !mcptt_resource_list_read(list, ends.radio, &ignored))
        memcpy(ends.radio, *info->called_party ? info->called_party : info->request_uri,
               CALL_URI_MAX);
    const uint32_t radio = directory_unit(directory, SYSTEM_P25, ends.radio);
    const uint32_t phone = directory_unit(directory, SYSTEM_P25, ends.phone);
    const struct group_config *config = settings ? group_configuration(settings) : NULL;
    if (!*ends.radio) {
        sip_reply_with(invite, .status = 403, .warning = "145 unable to determine called party");
    } else if (!config || config->call.lmr.kind != LMR_P25_ISSI || !*ends.phone ||
               (!phone && !config->call.lmr.unit)) {
        sip_reply_with(invite, .status = 403,
                       .warning = "107 user not authorised to make private calls");
    } else if (!radio || !issi_address_private_call(b2bua, config, &ends, radio,
                                                    phone ? phone : config->call.lmr.unit)) {
        sip_reply_with(invite, .status = 404, .warning = "no radio has that MCPTT ID");
    } else {
        struct session_result refusal;
        struct b2bua_call *call = b2bua_call_create_private(b2bua, settings, &ends, &refusal);
        arrive(call, &refusal, invite, info, !is_from_focus(invite));
    }
}

static void take_invite(void *b2bua, struct sip_incoming *invite)
{
    if (!b2bua_admits(b2bua, invite))
        return;
    struct mcptt_info info;
    struct error error;
    const char *type = info.session_type;
    if (!mcptt_info_read(&invite->body, SERVICE_MCPTT, &info, &error))
        sip_reply_with(invite, .status = 400, .warning = error.text);
    else if (!sip_body_find(&invite->body, MCPTT_INFO_TYPE))
        sip_reply_with(invite, .status = 403,
                       .warning = "199 expected MIME bodies not in the request");
    else if (!strcmp(type, "private"))
        take_private_call(b2bua, invite, &info);
    else if (!*type || !strcmp(type, "prearranged") || !strcmp(type, "chat"))
        take_group_call(b2bua, invite, &info);
    else
        sip_reply_with(invite, .status = 403,
                       .warning = "100 function not allowed due to its session type");
}

static void forget_group(struct talkgroup *group, bool withdraw)
{
    affiliation_forget(group, withdraw);
    members_forget(group);
}

void mcptt_serve(struct b2bua *b2bua)
{
    sip_serve(b2bua->sip, PEER_MCPTT, sip_method_invite, take_invite, b2bua);
    sip_serve(b2bua->sip, PEER_MCPTT, sip_method_notify, affiliation_take_notify, b2bua);
    sip_serve(b2bua->sip, PEER_MCPTT, sip_method_publish, members_take_publish, b2bua);
    sip_serve(b2bua->sip, PEER_MCPTT, sip_method_subscribe, members_take_subscribe, b2bua);
}

const struct b2bua_protocol mcptt_protocol = {
    .contact = write_contact,
    .invite = send_invite,
    .read_emergency = read_emergency,
    .refused = read_refusal,
    .refuse = refuse,
    .keep_registration = affiliation_keep,
    .forget_group = forget_group,
};
