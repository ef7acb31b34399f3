/* Attempts to deliver a key message to a client, through its MCPTT server. */
#include "base/memory.h"
#include "base/secret.h"
#include "lib/control/b2bua/mcptt/info.h"
#include "lib/control/keys/kms/service.h"
#include "lib/control/otar/formats.h"
#include "lib/control/otar/otar.h"
#include "lib/control/otar/sealed.h"

/* A small window for MIKEY, so that an urgent message waits behind little slow work. */
enum { WINDOW = 32, SEALED_WINDOW = 8 };

static const struct form {
    const char *headers;
    enum mc_service service;
    const char *request_type;
} forms[CARRIER_COUNT] = {
    [CARRIER_SECURITY_DATA] = {SERVICE_HEADERS("mcptt"), SERVICE_MCPTT, NULL},
    [CARRIER_MCDATA_SECURITY_DATA] = {SERVICE_HEADERS("mcdata"), SERVICE_MCDATA, NULL},
    [CARRIER_SHORT_DATA] = {SERVICE_HEADERS("mcdata.sds"), SERVICE_MCDATA, "one-to-one-sds"},
    [CARRIER_MIKEY_SAKKE] = {SERVICE_HEADERS("mcptt"), SERVICE_MCPTT, NULL},
};

/* Its message is STAGE_SENDING, so nothing else ends or changes it meanwhile. */
struct attempt {
    struct otar_server *server;
    struct otar_message *message;
    const struct entity_config *entity;
    struct sip_request *request;

    struct sealed_route route;
    uint8_t *octets; /* the part that holds the body */
    size_t size;
    struct error error;
};

static void free_attempt(struct attempt *attempt)
{
    secret_release(attempt->octets);
    free(attempt);
}

/* A participating function answers 404 for a user who has no binding just now. */
static bool may_pass(int status)
{
    return status == 404 || status == 408 || status == 480 || status == 486 ||
           (status >= 500 && status <= 504 && status != 501);
}

static void take_answer(void *context, int status, const sip_t *response)
{
    struct attempt *attempt = context;
    struct otar *otar = attempt->server->otar;
    /* Only the code of a warning, since a server's text might quote what it was sent. */
    const sip_warning_t *warning = response ? response->sip_warning : NULL;
    const char *code = warning && warning->w_text ? warning->w_text : "";
    char detail[OTAR_DETAIL_MAX];
    if (strspn(code, "0123456789") == 3)
        snprintf(detail, sizeof(detail), "SIP %d, warning %.3s", status, code);
    else
        snprintf(detail, sizeof(detail), "SIP %d", status);
    if (may_pass(status))
        otar_retry_later(otar, attempt->message, detail);
    else if (status >= 300)
        otar_finish(otar, attempt->message, RESULT_REJECTED, detail);
    else
        otar_finish(otar, attempt->message, status == 202 ? RESULT_FORWARDED : RESULT_DELIVERED,
                    detail);
    free_attempt(attempt);
}

static void transmit(struct attempt *attempt)
{
    const struct otar_message *message = attempt->message;
    struct sip_peer *peer = attempt->server->peer;
    const struct carrier_config *config = &peer->config->otar;
    const struct form *form = &forms[config->carrier];

    struct mcptt_info parties = {.service = form->service, .request_type = form->request_type};
    memcpy(parties.calling_user, attempt->entity->uri, CALL_URI_MAX);
    memcpy(parties.request_uri, message->client, CALL_URI_MAX);
    char *info = mcptt_info_write(&parties);
    struct sip_body body = {0};
    sip_body_add(&body, info_types[form->service], info, strlen(info));
    const char *type = config->carrier == CARRIER_MIKEY_SAKKE ? MIKEY_TYPE : SECURITY_DATA_TYPE;
    uint8_t signalling[SDS_SIGNALLING_SIZE];
    if (config->carrier == CARRIER_SHORT_DATA) {
        otar_sds_signalling_write(message->accepted / SECOND, message->uuid, config->application,
                                  signalling);
        sip_body_add(&body, SDS_SIGNALLING_TYPE, signalling, sizeof(signalling));
        type = SDS_PAYLOAD_TYPE;
    }
    sip_body_add(&body, type, attempt->octets, attempt->size);

    char headers[MCPTT_HEADERS_MAX];
    snprintf(headers, sizeof(headers), "%sP-Asserted-Identity: <%s>\r\n%s", form->headers,
             sip_identity(peer->sip),
             message->priority == OTAR_URGENT ? "Priority: urgent\r\n" : "");
    const struct sip_outgoing outgoing = {
        .method = "MESSAGE",
        .uri = *config->psi ? config->psi : peer->config->participating,
        .headers = headers,
        .body = &body,
    };
    attempt->request = sip_send(peer, &outgoing, take_answer, attempt);
    secret_release(info);
}

static void seal(void *context)
{
    struct attempt *attempt = context;
    attempt->octets = sealed_make(&attempt->route, attempt->message->body, attempt->message->size,
                                  &attempt->size, &attempt->error);
}

/* What is lacking is most likely a key set, which may yet come. */
static void send_sealed(void *context, bool ran)
{
    struct attempt *attempt = context;
    struct otar *otar = attempt->server->otar;
    if (attempt->octets && !otar->daemon->stopping) {
        transmit(attempt);
        return;
    }
    otar_retry_later(otar, attempt->message, attempt->error.text);
    free_attempt(attempt);
}

static void begin_sealed(struct attempt *attempt)
{
    const struct otar_server *server = attempt->server;
    const struct kms_service *keys = kms_service_of(server->otar->daemon);
    attempt->route =
        (struct sealed_route){.ring = kms_service_ring(keys),
                              .sender = attempt->entity->uri,
                              .sender_kms = kms_service_uri_for(keys, attempt->entity->uri),
                              .receiver = attempt->message->client,
                              .receiver_kms = server->kms_uri,
                              .purpose = server->peer->config->otar.purpose,
                              .quirks = server->peer->config->otar.quirks};
    if (attempt->route.sender_kms) {
        work_queue_add(server->otar->sakke, seal, send_sealed, attempt);
        return;
    }
    error_set(&attempt->error, "no [kms] has keys for %s", attempt->entity->uri);
    send_sealed(attempt, false);
}

static void begin_plain(struct attempt *attempt)
{
    const struct carrier_config *config = &attempt->server->peer->config->otar;
    struct key_message carried = {.network = otar_network_of(attempt->entity->system),
                                  .octets = attempt->message->body,
                                  .size = attempt->message->size};
    if (config->name_entity)
        memcpy(carried.entity, attempt->entity->uri, CALL_URI_MAX);
    attempt->octets = memory_zeroed(carried.size + FORMAT_OVERHEAD);
    attempt->size = config->carrier == CARRIER_SHORT_DATA
                        ? otar_sds_payload_write(&carried, attempt->octets)
                        : otar_security_data_write(config->type, &carried, attempt->octets);
    transmit(attempt);
}

void otar_send_to_server(struct otar_server *server)
{
    const bool sealed = server->peer->config->otar.carrier == CARRIER_MIKEY_SAKKE;
    for (struct otar_message *message;
         (message =
              otar_queue_next_within(&server->destination, sealed ? SEALED_WINDOW : WINDOW));) {
        struct attempt *attempt = memory_zeroed(sizeof(*attempt));
        attempt->server = server;
        attempt->message = message;
        attempt->entity = otar_find_entity(server->otar, message->entity)->config;
        message->attempt = attempt;
        (sealed ? begin_sealed : begin_plain)(attempt);
    }
}

void otar_abandon_server(struct otar_server *server)
{
    const struct otar_message *message;
    TAILQ_FOREACH (message, &server->destination.sending, destination_link) {
        struct attempt *attempt = message->attempt;
        sip_abandon(attempt->request);
        free_attempt(attempt);
    }
}
