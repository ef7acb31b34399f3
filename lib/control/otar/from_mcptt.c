/* A client's key message, in a SIP MESSAGE from its MCPTT server. */
#include "base/memory.h"
#include "lib/control/b2bua/mcptt/info.h"
#include "lib/control/identity/identities.h"
#include "lib/control/keys/kms/service.h"
#include "lib/control/otar/formats.h"
#include "lib/control/otar/otar.h"
#include "lib/control/otar/sealed.h"

enum { MAX_WAITING_TO_OPEN = 256 };

/* It lasts until the MESSAGE is refused, or is on its way to the disk. */
struct intake {
    struct relay *relay;
    struct sip_incoming *request;
    struct mcptt_info parties;
    struct carried carried;
    struct relay_entity *entity;
    struct error error;

    /* The MIKEY-SAKKE carrier's. */
    struct sealed_route route;
    uint8_t *octets;
    struct mikey_message message;
    struct mikey_key key;
    enum mikey_result opened;
};

static void conclude(struct intake *intake, enum relay_refusal refusal)
{
    static const int statuses[REFUSAL_COUNT] = {
        [REFUSAL_MALFORMED] = 400, [REFUSAL_TOO_LARGE] = 403, [REFUSAL_UNKNOWN_TARGET] = 404,
        [REFUSAL_FORBIDDEN] = 403, [REFUSAL_FULL] = 480,      [REFUSAL_UNAVAILABLE] = 500,
    };
    if (refusal) {
        relay_note_refusal(intake->relay, TO_LMR, refusal, intake->request->peer->name,
                           &intake->error);
        char warning[sizeof(intake->error.text) + 4];
        snprintf(warning, sizeof(warning), "%s%s", refusal == REFUSAL_TOO_LARGE ? "203 " : "",
                 intake->error.text);
        sip_reply_with(intake->request, .status = statuses[refusal], .warning = warning);
    }
    mikey_key_clear(&intake->key);
    free(intake->octets);
    free(intake);
}

static enum relay_refusal lacks(struct intake *intake, const char *what)
{
    return refuse_as(REFUSAL_FORBIDDEN, &intake->error,
                     "199 expected MIME bodies not in the request: %s", what);
}

static enum relay_refusal read_short_data(struct intake *intake, const struct sip_part *payload)
{
    const struct sip_incoming *request = intake->request;
    const struct sip_part *signalling = sip_body_find(&request->body, SDS_SIGNALLING_TYPE);
    uint8_t application;
    if (!signalling)
        return lacks(intake, SDS_SIGNALLING_TYPE);
    if (!sds_signalling_read(signalling->octets, signalling->size, &application, &intake->error))
        return REFUSAL_MALFORMED;
    if (!application || application != request->peer->config->relay.application)
        return refuse_as(REFUSAL_FORBIDDEN, &intake->error,
                         "the short data's application is not key management");
    return sds_payload_read(payload->octets, payload->size, &intake->carried, &intake->error)
               ? REFUSAL_NONE
               : REFUSAL_MALFORMED;
}

static enum relay_refusal read_sealed(struct intake *intake)
{
    const struct sip_part *part = sip_body_find(&intake->request->body, MIKEY_TYPE);
    if (!part)
        return lacks(intake, MIKEY_TYPE);
    size_t size;
    intake->octets = mikey_decode(part->octets, part->size, &size, &intake->error);
    return intake->octets && mikey_parse(intake->octets, size, &intake->message, &intake->error)
               ? REFUSAL_NONE
               : REFUSAL_MALFORMED;
}

/* A server that is set to MIKEY-SAKKE may use nothing weaker. Others may use any plain carrier. */
static enum relay_refusal read_carrier(struct intake *intake)
{
    const struct sip_body *body = &intake->request->body;
    const struct carrier_config *config = &intake->request->peer->config->relay;
    if (config->carrier == CARRIER_MIKEY_SAKKE)
        return read_sealed(intake);
    const struct sip_part *part = sip_body_find(body, SECURITY_DATA_TYPE);
    if (part)
        return security_data_read(part->octets, part->size, config->type, &intake->carried,
                                  &intake->error)
                   ? REFUSAL_NONE
                   : REFUSAL_MALFORMED;
    part = sip_body_find(body, SDS_PAYLOAD_TYPE);
    return part ? read_short_data(intake, part) : lacks(intake, SECURITY_DATA_TYPE);
}

/* A message for the gateway itself is for whichever entity alone could be meant. */
static enum relay_refusal find_entity(struct intake *intake)
{
    struct relay *relay = intake->relay;
    const struct carried *carried = &intake->carried;
    const char *uri = *carried->entity ? carried->entity : intake->parties.request_uri;
    const bool for_gateway = !*uri || !strcasecmp(uri, sip_identity(relay->sip)) ||
                             !strcasecmp(uri, relay->daemon->gateway->context.identity);
    unsigned candidates = 0;
    for (size_t i = 0; i < relay->entity_count; i++) {
        const struct entity_config *config = relay->entities[i].config;
        const bool named = !strcasecmp(config->uri, uri);
        if ((!named && !for_gateway) ||
            (carried->network && carried->network != network_of(config->system)))
            continue;
        intake->entity = &relay->entities[i];
        if (named)
            return REFUSAL_NONE;
        candidates++;
    }
    return candidates == 1 ? REFUSAL_NONE
                           : refuse_as(REFUSAL_UNKNOWN_TARGET, &intake->error, "%s",
                                       candidates ? "it must name its key management entity"
                                                  : "there is no such key management entity");
}

/* From mcdata-info or mcptt-info, and from a resource list if that names no target. */
static bool read_parties(const struct sip_body *body, struct mcptt_info *info, struct error *error)
{
    const bool of_data = sip_body_find(body, info_types[SERVICE_MCDATA]);
    if (!mcptt_info_read(body, of_data ? SERVICE_MCDATA : SERVICE_MCPTT, info, error))
        return false;
    const struct sip_part *list = sip_body_find(body, RESOURCE_LISTS_TYPE);
    return *info->request_uri || !list || resource_list_read(list, info->request_uri, error) ||
           failure_in(error, "the resource list");
}

static enum relay_refusal read_request(struct intake *intake)
{
    const char *sender = intake->parties.calling_user;
    if (!read_parties(&intake->request->body, &intake->parties, &intake->error))
        return REFUSAL_MALFORMED;
    if (!*sender)
        return lacks(intake, "the calling user's ID");
    if (!sip_uri_is_plain(sender))
        return refuse_as(REFUSAL_MALFORMED, &intake->error, "an MCPTT ID is a SIP URI");
    if (sip_server_for(intake->relay->sip, sender) != intake->request->peer)
        return refuse_as(REFUSAL_FORBIDDEN, &intake->error, "%s is not this server's", sender);
    const enum relay_refusal refusal = read_carrier(intake);
    return refusal ? refusal : find_entity(intake);
}

/* 0 on refusal. The ID of a radio has a unit too, which no client may borrow. */
static uint32_t sender_unit(struct intake *intake)
{
    struct daemon *daemon = intake->relay->daemon;
    const enum radio_system system = intake->entity->config->system;
    const char *sender = intake->parties.calling_user;
    const uint32_t unit = daemon_allocate_unit(daemon, system, sender, &intake->error);
    char owner[CALL_URI_MAX];
    if (!unit)
        return 0;
    if (!directory_phone_uri(daemon->gateway->context.directory, system, unit, owner) ||
        strcasecmp(owner, sender) != 0)
        return failure(&intake->error, "%s is a radio's ID", sender);
    if (!kmf_knows_unit(intake->entity, unit))
        return failure(&intake->error, "%s has no address in radio_network", sender);
    return unit;
}

static bool is_urgent(const struct sip_incoming *request)
{
    const sip_priority_t *priority = request->message->sip_priority;
    const char *resource = sip_other_header(request->message, "Resource-Priority");
    return (priority && (!strcasecmp(priority->g_string, "urgent") ||
                         !strcasecmp(priority->g_string, "emergency"))) ||
           (resource && !strcasecmp(resource, request->peer->config->emergency_priority));
}

static void answer_stored(void *request, const struct relay_message *message,
                          const struct error *error)
{
    sip_reply_with(request, .status = message ? 202 : 500, .warning = message ? NULL : error->text);
}

static enum relay_refusal offer_to_queue(struct intake *intake)
{
    const struct relay_offer offer = {
        .direction = TO_LMR,
        .priority = is_urgent(intake->request) ? RELAY_URGENT : RELAY_ROUTINE,
        .entity = intake->entity,
        .client = intake->parties.calling_user,
        .unit = sender_unit(intake),
        .body = intake->carried.octets,
        .size = intake->carried.size,
        .stored = answer_stored,
        .context = intake->request,
    };
    if (!offer.unit)
        return REFUSAL_FORBIDDEN;
    relay_heard_from(intake->relay, offer.client);
    return relay_accept(intake->relay, &offer, &intake->error);
}

static void open_sealed(void *context)
{
    struct intake *intake = context;
    intake->opened = sealed_open(&intake->route, &intake->message, &intake->key, &intake->error);
}

static void take_opened(void *context, bool ran)
{
    struct intake *intake = context;
    if (!ran)
        error_set(&intake->error, "the gateway is stopping");
    intake->carried.octets = (const uint8_t *)intake->key.text;
    intake->carried.size = intake->key.text_size;
    conclude(intake, !ran || intake->opened == MIKEY_NO_KEY_SET ? REFUSAL_UNAVAILABLE
                     : intake->opened != MIKEY_OPENED           ? REFUSAL_FORBIDDEN
                                                                : offer_to_queue(intake));
}

static void begin_opening(struct intake *intake)
{
    struct relay *relay = intake->relay;
    if (work_queue_waiting(relay->sakke) >= MAX_WAITING_TO_OPEN) {
        conclude(intake, refuse_as(REFUSAL_FULL, &intake->error, "too many wait to be opened"));
        return;
    }
    const struct carrier_config *config = &intake->request->peer->config->relay;
    intake->route = (struct sealed_route){
        .ring = identity_ring(daemon_identity_keys(relay->daemon)),
        .sender = intake->parties.calling_user,
        .sender_kms = relay_server_for(relay, intake->parties.calling_user)->kms_uri,
        .receiver = intake->entity->config->uri,
        .purpose = config->purpose,
        .quirks = config->quirks,
    };
    work_queue_add(relay->sakke, open_sealed, take_opened, intake);
}

void relay_take_sip(void *context, struct sip_incoming *request)
{
    struct intake *intake = memory_zeroed(sizeof(*intake));
    intake->relay = context;
    intake->request = request;
    const enum relay_refusal refusal = read_request(intake);
    if (!refusal && intake->octets)
        begin_opening(intake);
    else
        conclude(intake, refusal ? refusal : offer_to_queue(intake));
}
