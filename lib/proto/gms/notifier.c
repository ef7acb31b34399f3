#include "lib/proto/gms/notifier.h"

#include <sofia-sip/sip_extra.h>
#include <sofia-sip/sip_header.h>
#include <sofia-sip/sip_status.h>
#include <sofia-sip/tport.h>

#include "base/clock.h"
#include "base/log.h"
#include "base/memory.h"
#include "base/util.h"
#include "lib/proto/gms/notice.h"
#include "lib/proto/sip/event.h"
#include "lib/proto/sip/leg.h"

struct gms_notifier {
    nta_agent_t *agent;
    nta_leg_t *default_leg;
    const struct gms_notifier_ops *ops;
    void *context;
    struct gms_watchers watchers;
    size_t count;
};

struct notifier_dialog {
    struct gms_watcher watcher;
    struct gms_notifier *notifier;
    su_home_t home[1];
    nta_leg_t *leg;
    tport_t *connection; /* a subscriber often cannot be reached but over its own */
    nanos expiry;
    nta_outgoing_t *outgoing;
    su_home_t waiting_home[1];
    struct gms_payload waiting;
};

static struct notifier_dialog *dialog_of(struct gms_watcher *watcher)
{
    return CONTAINER_OF(watcher, struct notifier_dialog, watcher);
}

static void forget_waiting(struct notifier_dialog *dialog)
{
    su_home_deinit(dialog->waiting_home);
    su_home_init(dialog->waiting_home);
    dialog->waiting = (struct gms_payload){0};
}

static void drop(struct notifier_dialog *dialog)
{
    struct gms_notifier *notifier = dialog->notifier;
    notifier->ops->left(notifier->context, &dialog->watcher);
    TAILQ_REMOVE(&notifier->watchers, &dialog->watcher, link);
    notifier->count--;
    if (dialog->outgoing)
        nta_outgoing_destroy(dialog->outgoing);
    nta_leg_destroy(dialog->leg);
    tport_unref(dialog->connection);
    su_home_deinit(dialog->waiting_home);
    su_home_deinit(dialog->home);
    explicit_bzero(&dialog->watcher.keys, sizeof(dialog->watcher.keys));
    free(dialog);
}

static int take_response(void *context, nta_outgoing_t *outgoing, const sip_t *sip);

static void send_notify(struct notifier_dialog *dialog, const char *state)
{
    const bool connected = dialog->connection && !tport_is_closed(dialog->connection);
    dialog->outgoing = nta_outgoing_tcreate(
        dialog->leg, take_response, dialog, NULL, SIP_METHOD_NOTIFY, NULL,
        TAG_IF(connected, NTATAG_TPORT(dialog->connection)),
        SIPTAG_CONTACT(nta_agent_contact(dialog->notifier->agent)), SIPTAG_EVENT_STR(GMS_EVENT),
        SIPTAG_SUBSCRIPTION_STATE_STR(state), SIPTAG_CONTENT_TYPE_STR(dialog->waiting.type),
        SIPTAG_PAYLOAD(dialog->waiting.octets), TAG_END());
    forget_waiting(dialog);
}

static void send_waiting(struct notifier_dialog *dialog)
{
    const nanos left = MAX(dialog->expiry - clock_read(CLOCK_MONOTONIC), 0) + SECOND - 1;
    if (!dialog->outgoing && dialog->waiting.octets)
        send_notify(dialog,
                    su_sprintf(dialog->waiting_home, "active;expires=%d", (int)(left / SECOND)));
}

static int take_response(void *context, nta_outgoing_t *outgoing, const sip_t *sip)
{
    struct notifier_dialog *dialog = context;
    const struct gms_notifier *notifier = dialog->notifier;
    const int status = nta_outgoing_status(outgoing);
    if (status < 200)
        return 0;
    if (notifier->ops->answered)
        notifier->ops->answered(notifier->context, &dialog->watcher, status);
    if (status == 481 || !sip || nta_sip_is_internal(sip)) {
        drop(dialog);
        return 0;
    }
    nta_outgoing_destroy(outgoing);
    dialog->outgoing = NULL;
    send_waiting(dialog);
    return 0;
}

void gms_watcher_send(struct gms_watcher *watcher, struct sip_body *body)
{
    struct notifier_dialog *dialog = dialog_of(watcher);
    forget_waiting(dialog);
    gms_body_sign(dialog->waiting_home, body, &watcher->keys);
    dialog->waiting = gms_body_join(dialog->waiting_home, body);
    send_waiting(dialog);
}

void gms_watcher_notify(struct gms_watcher *watcher, xmlNode *notice)
{
    su_home_t home[1] = {SU_HOME_INIT(home)};
    struct sip_body body = {0};
    for (xmlNode *one = xmlFirstElementChild(notice); one; one = xmlNextElementSibling(one))
        xml_encrypt_uri(&watcher->keys, one, "sel");
    gms_body_add_xml(home, &body, &watcher->keys, GMS_NOTICE_TYPE, notice);
    gms_watcher_send(watcher, &body);
    su_home_deinit(home);
}

static void dismiss(struct notifier_dialog *dialog)
{
    if (dialog->outgoing)
        nta_outgoing_destroy(dialog->outgoing);
    forget_waiting(dialog);
    send_notify(dialog, "terminated");
    drop(dialog);
}

static int check_subscribe(const sip_t *sip)
{
    if (sip->sip_request->rq_method != sip_method_subscribe)
        return 501;
    if (!sip_event_is(sip, GMS_EVENT))
        return 489;
    return sip->sip_payload && sip->sip_payload->pl_len > GMS_BODY_MAX ? 413 : 0;
}

/* Returns what a leg's callback does. */
static int answer(struct notifier_dialog *dialog, nta_incoming_t *incoming, const sip_t *sip)
{
    struct gms_notifier *notifier = dialog->notifier;
    const int status = notifier->ops->admit(notifier->context, &dialog->watcher);
    if (status != 200) {
        drop(dialog);
        return status; /* with 0, the agent frees the request when it is destroyed */
    }
    sip_expires_t granted;
    sip_expires_init(&granted)->ex_delta = sip_event_expires(sip, GMS_LONGEST_EXPIRY);
    dialog->expiry = clock_read(CLOCK_MONOTONIC) + (nanos)granted.ex_delta * SECOND;
    tport_unref(dialog->connection);
    dialog->connection = nta_incoming_transport(notifier->agent, incoming, NULL);
    nta_incoming_treply(incoming, SIP_200_OK, SIPTAG_EXPIRES(&granted),
                        SIPTAG_CONTACT(nta_agent_contact(notifier->agent)), TAG_END());
    nta_incoming_destroy(incoming);
    if (granted.ex_delta)
        notifier->ops->admitted(notifier->context, &dialog->watcher);
    else
        dismiss(dialog);
    return 0;
}

static int take_renewal(void *context, nta_leg_t *leg, nta_incoming_t *incoming, const sip_t *sip)
{
    const int refusal = check_subscribe(sip);
    return refusal ? refusal : answer(context, incoming, sip);
}

static bool read_request(struct notifier_dialog *dialog, const sip_t *sip, struct error *error)
{
    const struct gms_notifier *notifier = dialog->notifier;
    struct gms_watcher *watcher = &dialog->watcher;
    watcher->asserted =
        sip_p_asserted_identity(sip) || sip_other_header(sip, "P-Asserted-Identity");
    struct sip_body body;
    if (!sip_read_body(sip, &body, error))
        return false;
    const struct sip_part *csk = sip_body_find(&body, MIKEY_TYPE);
    if (csk && !notifier->ops->open_csk)
        return failure(error, "it has a CSK, and we take none");
    return (!csk || notifier->ops->open_csk(notifier->context, csk, &watcher->keys, error)) &&
           gms_request_read(dialog->home, &body, &watcher->keys, &watcher->request, error);
}

static bool open_leg(struct notifier_dialog *dialog, nta_incoming_t *incoming, const sip_t *sip)
{
    dialog->leg = sip_leg_accept(dialog->notifier->agent, incoming, sip, take_renewal, dialog);
    return dialog->leg;
}

static int take_request(void *context, nta_leg_t *leg, nta_incoming_t *incoming, const sip_t *sip)
{
    struct gms_notifier *notifier = context;
    const int refusal = sip->sip_to->a_tag ? 481 : check_subscribe(sip);
    if (refusal || notifier->count == GMS_WATCHER_LIMIT)
        return refusal ? refusal : 503;
    struct notifier_dialog *dialog = memory_zeroed(sizeof(*dialog));
    dialog->notifier = notifier;
    su_home_init(dialog->home);
    su_home_init(dialog->waiting_home);
    TAILQ_INSERT_TAIL(&notifier->watchers, &dialog->watcher, link);
    notifier->count++;
    struct error error = {"it has no Contact"};
    if (sip->sip_contact && read_request(dialog, sip, &error) && open_leg(dialog, incoming, sip))
        return answer(dialog, incoming, sip);
    log_debug("a SUBSCRIBE is refused: %s", error.text);
    drop(dialog);
    return 400;
}

struct gms_notifier *gms_notifier_create(nta_agent_t *agent, const struct gms_notifier_ops *ops,
                                         void *context)
{
    struct gms_notifier *notifier = memory_zeroed(sizeof(*notifier));
    *notifier = (struct gms_notifier){.agent = agent, .ops = ops, .context = context};
    TAILQ_INIT(&notifier->watchers);
    notifier->default_leg = memory_checked(
        nta_leg_tcreate(agent, take_request, notifier, NTATAG_NO_DIALOG(1), TAG_END()));
    return notifier;
}

static void drop_expired(struct gms_notifier *notifier, nanos now)
{
    for (struct gms_watcher *one = TAILQ_FIRST(&notifier->watchers), *next; one; one = next) {
        next = TAILQ_NEXT(one, link);
        if (dialog_of(one)->expiry < now)
            drop(dialog_of(one));
    }
}

void gms_notifier_sweep(struct gms_notifier *notifier)
{
    drop_expired(notifier, clock_read(CLOCK_MONOTONIC));
}

void gms_notifier_destroy(struct gms_notifier *notifier)
{
    if (!notifier)
        return;
    drop_expired(notifier, NEVER);
    nta_leg_destroy(notifier->default_leg);
    free(notifier);
}

struct gms_watchers *gms_notifier_watchers(struct gms_notifier *notifier)
{
    return &notifier->watchers;
}

size_t gms_notifier_count(const struct gms_notifier *notifier)
{
    return notifier->count;
}
