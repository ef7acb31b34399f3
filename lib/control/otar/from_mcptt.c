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
struct incoming_message {
    struct otar *otar;
    struct sip_incoming *request;
    struct mcptt_info parties;
    struct key_message carried;
    struct otar_entity *entity;
    struct error error;

    /* The MIKEY-SAKKE carrier's. */
    struct sealed_route route;
    uint8_t *octets;
    struct mikey_message message;
    struct mikey_key key;
    enum mikey_result opened;
};

static void conclude(struct incoming_message *incoming, enum otar_refusal refusal)
{
    static const int statuses[REFUSAL_COUNT] = {
        [REFUSAL_MALFORMED] = 400, [REFUSAL_TOO_LARGE] = 403, [REFUSAL_UNKNOWN_TARGET] = 404,
        [REFUSAL_FORBIDDEN] = 403, [REFUSAL_FULL] = 480,      [REFUSAL_UNAVAILABLE] = 500,
    };
    if (refusal) {
        otar_note_refusal(incoming->otar, TO_LMR, refusal, incoming->request->peer->name,
                          &incoming->error);
        char warning[sizeof(incoming->error.text) + 4];
        snprintf(warning, sizeof(warning), "%s%s", refusal == REFUSAL_TOO_LARGE ? "203 " : "",
                 incoming->error.text);
        sip_reply_with(incoming->request, .status = statuses[refusal], .warning = warning);
    }
    mikey_key_clear(&incoming->key);
    free(incoming->octets);
    free(incoming);
}

static enum otar_refusal lacks(struct incoming_message *incoming, const char *what)
{
    return refuse_as(REFUSAL_FORBIDDEN, &incoming->error,
                     "199 expected MIME bodies not in the request: %s", what);
}

static enum otar_refusal read_short_data(struct incoming_message *incoming,
                                         const struct sip_part *payload)
{
    const struct sip_incoming *request = incoming->request;
    const struct sip_part *signalling = sip_body_find(&request->body, SDS_SIGNALLING_TYPE);
    uint8_t application;
    if (!signalling)
        return lacks(incoming, SDS_SIGNALLING_TYPE);
    if (!otar_sds_signalling_read(signalling->octets, signalling->size, &application,
                                  &incoming->error))
        return REFUSAL_MALFORMED;
    if (!application || application != request->peer->config->otar.application)
        return refuse_as(REFUSAL_FORBIDDEN, &incoming->error,
                         "the short data's application is not key management");
    return otar_sds_payload_read(payload->octets, payload->size, &incoming->carried,
                                 &incoming->error)
               ? REFUSAL_NONE
               : REFUSAL_MALFORMED;
}

static enum otar_refusal read_sealed(struct incoming_message *incoming)
{
    const struct sip_part *part = sip_body_find(&incoming->request->body, MIKEY_TYPE);
    if (!part)
        return lacks(incoming, MIKEY_TYPE);
    size_t size;
    incoming->octets = mikey_decode(part->octets, part->size, &size, &incoming->error);
    return incoming->octets &&
                   mikey_parse(incoming->octets, size, &incoming->message, &incoming->error)
               ? REFUSAL_NONE
               : REFUSAL_MALFORMED;
}

/* A server that is set to MIKEY-SAKKE may use nothing weaker. Others may use any plain carrier. */
static enum otar_refusal read_carrier(struct incoming_message *incoming)
{
    const struct sip_body *body = &incoming->request->body;
    const struct carrier_config *config = &incoming->request->peer->config->otar;
    if (config->carrier == CARRIER_MIKEY_SAKKE)
        return read_sealed(incoming);
    const struct sip_part *part = sip_body_find(body, SECURITY_DATA_TYPE);
    if (part)
        return otar_security_data_read(part->octets, part->size, config->type, &incoming->carried,
                                       &incoming->error)
                   ? REFUSAL_NONE
                   : REFUSAL_MALFORMED;
    part = sip_body_find(body, SDS_PAYLOAD_TYPE);
    return part ? read_short_data(incoming, part) : lacks(incoming, SECURITY_DATA_TYPE);
}

/* A message for the gateway itself is for whichever entity alone could be meant. */
static enum otar_refusal find_entity(struct incoming_message *incoming)
{
    struct otar *otar = incoming->otar;
    const struct key_message *carried = &incoming->carried;
    const char *uri = *carried->entity ? carried->entity : incoming->parties.request_uri;
    const bool for_gateway = !*uri || !strcasecmp(uri, sip_identity(otar->sip)) ||
                             !strcasecmp(uri, otar->daemon->gateway->context.identity);
    unsigned candidates = 0;
    for (size_t i = 0; i < otar->entity_count; i++) {
        const struct entity_config *config = otar->entities[i].config;
        const bool named = !strcasecmp(config->uri, uri);
        if ((!named && !for_gateway) ||
            (carried->network && carried->network != otar_network_of(config->system)))
            continue;
        incoming->entity = &otar->entities[i];
        if (named)
            return REFUSAL_NONE;
        candidates++;
    }
    return candidates == 1 ? REFUSAL_NONE
                           : refuse_as(REFUSAL_UNKNOWN_TARGET, &incoming->error, "%s",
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
    return *info->request_uri || !list ||
           mcptt_resource_list_read(list, info->request_uri, error) ||
           failure_in(error, "the resource list");
}

static enum otar_refusal read_request(struct incoming_message *incoming)
{
    const char *sender = incoming->parties.calling_user;
    if (!read_parties(&incoming->request->body, &incoming->parties, &incoming->error))
        return REFUSAL_MALFORMED;
    if (!*sender)
        return lacks(incoming, "the calling user's ID");
    if (!sip_uri_is_plain(sender))
        return refuse_as(REFUSAL_MALFORMED, &incoming->error, "an MCPTT ID is a SIP URI");
    if (sip_server_for(incoming->otar->sip, sender) != incoming->request->peer)
        return refuse_as(REFUSAL_FORBIDDEN, &incoming->error, "%s is not this server's", sender);
    const enum otar_refusal refusal = read_carrier(incoming);
    return refusal ? refusal : find_entity(incoming);
}

/* 0 on refusal. The ID of a radio has a unit too, which no client may borrow. */
static uint32_t sender_unit(struct incoming_message *incoming)
{
    struct daemon *daemon = incoming->otar->daemon;
    const enum radio_system system = incoming->entity->config->system;
    const char *sender = incoming->parties.calling_user;
    const uint32_t unit = identity_allocate_unit(daemon, system, sender, &incoming->error);
    char owner[CALL_URI_MAX];
    if (!unit)
        return 0;
    if (!directory_phone_uri(daemon->gateway->context.directory, system, unit, owner) ||
        strcasecmp(owner, sender) != 0)
        return failure(&incoming->error, "%s is a radio's ID", sender);
    if (!kmf_knows_unit(incoming->entity, unit))
        return failure(&incoming->error, "%s has no address in radio_network", sender);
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

static void answer_stored(void *request, const struct otar_message *message,
                          const struct error *error)
{
    sip_reply_with(request, .status = message ? 202 : 500, .warning = message ? NULL : error->text);
}

static enum otar_refusal offer_to_queue(struct incoming_message *incoming)
{
    const struct otar_offer offer = {
        .direction = TO_LMR,
        .priority = is_urgent(incoming->request) ? OTAR_URGENT : OTAR_ROUTINE,
        .entity = incoming->entity,
        .client = incoming->parties.calling_user,
        .unit = sender_unit(incoming),
        .body = incoming->carried.octets,
        .size = incoming->carried.size,
        .stored = answer_stored,
        .context = incoming->request,
    };
    if (!offer.unit)
        return REFUSAL_FORBIDDEN;
    otar_heard_from(incoming->otar, offer.client);
    return otar_accept(incoming->otar, &offer, &incoming->error);
}

static void open_sealed(void *context)
{
    struct incoming_message *incoming = context;
    incoming->opened =
        sealed_open(&incoming->route, &incoming->message, &incoming->key, &incoming->error);
}

static void take_opened(void *context, bool ran)
{
    struct incoming_message *incoming = context;
    if (!ran)
        error_set(&incoming->error, "the gateway is stopping");
    incoming->carried.octets = (const uint8_t *)incoming->key.text;
    incoming->carried.size = incoming->key.text_size;
    conclude(incoming, !ran || incoming->opened == MIKEY_NO_KEY_SET ? REFUSAL_UNAVAILABLE
                       : incoming->opened != MIKEY_OPENED           ? REFUSAL_FORBIDDEN
                                                                    : offer_to_queue(incoming));
}

static void begin_opening(struct incoming_message *incoming)
{
    struct otar *otar = incoming->otar;
    if (work_queue_waiting(otar->sakke) >= MAX_WAITING_TO_OPEN) {
        conclude(incoming, refuse_as(REFUSAL_FULL, &incoming->error, "too many wait to be opened"));
        return;
    }
    const struct carrier_config *config = &incoming->request->peer->config->otar;
    incoming->route = (struct sealed_route){
        .ring = kms_service_ring(kms_service_of(otar->daemon)),
        .sender = incoming->parties.calling_user,
        .sender_kms = otar_server_for(otar, incoming->parties.calling_user)->kms_uri,
        .receiver = incoming->entity->config->uri,
        .purpose = config->purpose,
        .quirks = config->quirks,
    };
    work_queue_add(otar->sakke, open_sealed, take_opened, incoming);
}

void otar_take_sip(void *context, struct sip_incoming *request)
{
    struct incoming_message *incoming = memory_zeroed(sizeof(*incoming));
    incoming->otar = context;
    incoming->request = request;
    const enum otar_refusal refusal = read_request(incoming);
    if (!refusal && incoming->octets)
        begin_opening(incoming);
    else
        conclude(incoming, refusal ? refusal : offer_to_queue(incoming));
}
