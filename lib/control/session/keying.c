/* A private call's PCK, which comes or goes in a=key-mgmt (TS 33.180 7.2). */
#include <stdio.h>

#include "base/base64.h"
#include "base/memory.h"
#include "base/secret.h"
#include "lib/control/config/kms.h"
#include "lib/control/config/node.h"
#include "lib/control/keys/kms/service.h"
#include "lib/control/session/private.h"

/* A second's work or so: past it, a caller is better refused than kept waiting. */
enum { WAITING_JOB_LIMIT = 256 };

/* While it runs, its thread touches nothing else. */
struct key_job {
    enum pck_role role;
    struct kms_initiator ours; /* the radio's user, as its KMS keys it */
    char users[SIDE_COUNT][CALL_URI_MAX];
    char gateway[CALL_URI_MAX];
    char peer_kms[IDENTITY_URI_MAX];
    int64_t now, skew;

    char *message; /* in base64 */
    uint8_t *octets;
    struct mikey_message parsed; /* of one that came */
    struct kms_attempt attempt;  /* of one that goes */
    char *krr;                   /* that came for our last offer, or that answers the peer's */
    size_t krr_size;

    struct mikey_key key;
    struct session_result result;
};

void keying_free_job(struct key_job *job)
{
    if (!job)
        return;
    mikey_key_clear(&job->key);
    free(job->message);
    free(job->octets);
    free(job->krr);
    free(job);
}

/* True if the message's KMSs will do. The KRR is large for a stack. */
static bool check_kmss(struct key_job *job)
{
    const char *const theirs[] = {job->peer_kms}, *const ours[] = {job->ours.home};
    const struct kms_receiver receiver = {
        .acceptable = {[KMS_INITIATOR] = {theirs, 1}, [KMS_RECEIVER] = {ours, 1}}};
    const struct kms_redirect_origin origin = {job->gateway, job->now, job->users[SIDE_MCPTT],
                                               job->users[SIDE_LMR]};
    struct kms_redirect *redirect = memory_zeroed(sizeof(*redirect));
    const bool refused = kms_redirect_as_receiver(&job->parsed, &receiver, &origin, redirect);
    if (refused)
        job->krr = kms_redirect_write(redirect, NULL, NULL, &job->krr_size, &job->result.error);
    free(redirect);
    job->result.krr = job->krr;
    return !refused || refuse(&job->result, UNACCEPTABLE_KMS,
                              "the key must be signed under KMS %s and sealed under %s",
                              job->peer_kms, job->ours.home);
}

static void open_key(struct key_job *job)
{
    const struct mikey_expectation expected = {.initiator = job->users[SIDE_MCPTT],
                                               .responder = job->users[SIDE_LMR],
                                               .initiator_kms = job->peer_kms,
                                               .types = 1U << MIKEY_PCK,
                                               .now = job->now,
                                               .max_skew = job->skew};
    if (!check_kmss(job))
        return;
    const enum mikey_result opened =
        mikey_open(job->ours.ring, &job->parsed, &expected, &job->key, &job->result.error);
    if (opened == MIKEY_NO_KEY_SET || opened == MIKEY_UNACCEPTABLE_KMS)
        job->result.cause = SESSION_NO_KEY; /* we lack a certificate or keys of our own */
    else if (opened != MIKEY_OPENED)
        job->result.cause = SESSION_BAD_KEY;
    else if (job->key.revoked || (job->key.expiry && job->key.expiry <= job->now))
        (void)refuse(&job->result, BAD_KEY, "the PCK has expired or is revoked");
}

static const struct kms_choice *choose_kmss(struct key_job *job)
{
    struct error *error = &job->result.error;
    if (!job->krr)
        return kms_attempt_begin(&job->attempt, &job->ours, job->users[SIDE_LMR],
                                 job->users[SIDE_MCPTT], job->peer_kms, job->now, error);
    struct kms_redirect *redirect = memory_zeroed(sizeof(*redirect));
    const struct kms_choice *choice = NULL;
    if (kms_redirect_read(job->krr, job->krr_size, NULL, 0, redirect, error)) {
        choice = kms_attempt_redirect(&job->attempt, &job->ours, redirect, job->now, error);
        kms_redirect_clear(redirect);
    }
    free(redirect);
    return choice;
}

static void create_key(struct key_job *job)
{
    job->result.cause = SESSION_NO_KEY;
    const struct kms_choice *choice = choose_kmss(job);
    if (!choice)
        return;
    const struct mikey_envelope envelope = {.initiator = job->users[SIDE_LMR],
                                            .initiator_kms = choice->kms_uri[KMS_INITIATOR],
                                            .responder = job->users[SIDE_MCPTT],
                                            .responder_kms = choice->kms_uri[KMS_RECEIVER],
                                            .time = job->now};
    size_t size;
    mikey_key_generate(&job->key, MIKEY_PCK);
    job->octets = mikey_create(job->ours.ring, &envelope, &job->key, &size, &job->result.error);
    if (!job->octets)
        return;
    job->message = memory_zeroed(BASE64_CAPACITY(size));
    base64_encode(job->octets, size, job->message);
    job->result.cause = SESSION_OK;
}

static void run_job(void *context)
{
    struct key_job *job = ((struct exchange *)context)->key_job;
    (job->role == PCK_INITIATOR ? create_key : open_key)(job);
}

static void end_job(void *context, bool ran)
{
    if (!ran)
        (void)refuse(&((struct exchange *)context)->result, STOPPING, "the daemon is stopping");
    exchange_conclude(context);
}

static struct kms_service *identity_of(const struct session *session)
{
    return kms_service_of(session->sessions->daemon);
}

void keying_start(struct exchange *exchange)
{
    work_queue_add(kms_service_urgent_work(identity_of(exchange->session)), run_job, end_job,
                   exchange);
}

/* Never the one that the message claims: any KMS that we trust could then vouch for anybody. */
static const char *kms_of_phones(const struct exchange *exchange)
{
    const struct config *config = session_gateway(exchange->session)->config;
    if (*exchange->session->policy.kms)
        return config_kms_uri(config, exchange->session->policy.kms);
    const struct section_list sections = config_sections(config, &kms_section);
    const char *only = NULL;
    for (size_t i = 0; i < sections.count; i++) {
        const struct kms_config *kms = sections.items[i]->values;
        if (!kms->own && only)
            return NULL;
        only = kms->own ? only : kms->uri;
    }
    return only;
}

static bool add_job(struct exchange *exchange, enum pck_role role)
{
    const struct session *session = exchange->session;
    const struct config *config = session_gateway(session)->config;
    struct session_result *result = &exchange->result;
    struct key_job *job = exchange->key_job = memory_zeroed(sizeof(*job));
    const char *peer_kms = kms_of_phones(exchange);
    if (!*session->mcptt_user)
        return refuse(result, UNKNOWN_IDENTITY, "the MCPTT user who answered is not named");
    if (!peer_kms)
        return refuse(result, NO_KEY, "the group needs mcptt_kms, to name the phones' [kms]");
    if (!kms_service_initiator(identity_of(session), session->lmr_user, &job->ours))
        return refuse(result, NO_KEY, "no [kms] section keys %s", session->lmr_user);
    if (work_queue_waiting(kms_service_urgent_work(identity_of(session))) >= WAITING_JOB_LIMIT)
        return refuse(result, OVERLOADED, "%d keys are already waiting", WAITING_JOB_LIMIT);
    job->role = role;
    job->now = clock_read(CLOCK_REALTIME) / SECOND;
    job->skew = config_calls(config)->key_skew / SECOND;
    memcpy(job->users[SIDE_MCPTT], session->mcptt_user, CALL_URI_MAX);
    memcpy(job->users[SIDE_LMR], session->lmr_user, CALL_URI_MAX);
    memcpy(job->gateway, config_node(config)->identity, CALL_URI_MAX);
    snprintf(job->peer_kms, sizeof(job->peer_kms), "%s", peer_kms);
    return true;
}

static bool check_unseen(const struct session *session, const struct key_job *job,
                         struct session_result *result)
{
    const struct replay_cache *cache = &session->sessions->replays;
    const struct message_mark mark = replay_cache_mark_of(&job->parsed);
    if (replay_cache_has(cache, &mark))
        return refuse(result, REPLAYED_KEY, "the I_MESSAGE has already keyed a call");
    return cache->count < REPLAY_CACHE_LIMIT ||
           refuse(result, OVERLOADED, "%d recent keys are all that can be remembered",
                  REPLAY_CACHE_LIMIT);
}

static bool plan_opening(struct exchange *exchange)
{
    const char *message = exchange->theirs.key_message;
    struct session_result *result = &exchange->result;
    if (!message)
        return refuse(result, ENCRYPTION_REQUIRED, "an encrypted private call needs a=key-mgmt");
    if (!add_job(exchange, PCK_RECEIVER))
        return false;
    struct key_job *job = exchange->key_job;
    size_t size;
    job->message = memory_text(message);
    job->octets = mikey_decode(message, strlen(message), &size, &result->error);
    if (job->octets && mikey_parse(job->octets, size, &job->parsed, &result->error))
        return check_unseen(exchange->session, job, result);
    result->cause = SESSION_BAD_KEY;
    return failure_in(&result->error, "a=key-mgmt");
}

static bool plan_creation(struct exchange *exchange, const char *krr, size_t krr_size)
{
    const struct kms_attempt *attempt = exchange->session->key.attempt;
    if (krr && (!attempt || krr_size > KMS_REDIRECT_MAX))
        return refuse(&exchange->result, BAD_REQUEST, "the KRR answers no offer, or is too large");
    if (!add_job(exchange, PCK_INITIATOR))
        return false;
    struct key_job *job = exchange->key_job;
    if (krr) {
        job->attempt = *attempt;
        job->krr = memcpy(memory_zeroed(krr_size), krr, krr_size);
        job->krr_size = krr_size;
    }
    return true;
}

bool keying_plan(struct exchange *exchange, const char *krr, size_t krr_size)
{
    const struct session *session = exchange->session;
    if (exchange->side != SIDE_MCPTT || !session->is_private || session->base.mcptt.clear)
        return true;
    const char *current = session->key.message, *theirs = exchange->theirs.key_message;
    if (current) {
        if (exchange->kind == TAKE_OFFER && theirs && strcmp(theirs, current) != 0)
            return plan_opening(exchange);
        /* Ours is repeated, so that a refresh changes nothing. */
        if (session->agreed.mcptt.pck_role == PCK_INITIATOR &&
            (exchange->kind == MAKE_OFFER || session->first_to_answer))
            exchange->ours.key_message = session->key.message;
        return true;
    }
    if (exchange->kind == (session->first_to_answer ? TAKE_ANSWER : TAKE_OFFER))
        return plan_opening(exchange);
    if (exchange->kind == (session->first_to_answer ? TAKE_OFFER : MAKE_OFFER))
        return plan_creation(exchange, krr, krr_size);
    return true;
}

bool keying_collect(struct exchange *exchange)
{
    const struct key_job *job = exchange->key_job;
    struct session *session = exchange->session;
    if (!job)
        return true;
    exchange->result = job->result;
    if (job->result.cause != SESSION_OK)
        return false;
    if (job->role == PCK_INITIATOR) {
        exchange->ours.key_message = job->message;
        free(session->key.attempt);
        session->key.attempt = memory_zeroed(sizeof(job->attempt));
        *session->key.attempt = job->attempt;
    }
    struct mcptt_config *mcptt = &exchange->next.mcptt;
    mcptt->pck_role = job->role;
    mcptt->roc_trailer = job->key.roc_rate == 1 ? ROC_TRAILER_EVERY_PACKET : ROC_TRAILER_NONE;
    return true;
}

bool keying_install(struct session *session, const struct key_job *job,
                    struct session_result *result)
{
    if (job->role == PCK_RECEIVER && !check_unseen(session, job, result))
        return false;
    if (session->key.message && session->key.id == job->key.material.id)
        return refuse(result, BAD_KEY, "the new PCK has the ID of the one in use");
    struct gmk pck = {.material = job->key.material, .source = KEY_FROM_SOCKET};
    const bool added =
        key_table_add_gmk(session_gateway(session)->context.keys, &pck,
                          (const char *const[]){session->base.mcptt.group_id}, 1, &result->error);
    explicit_bzero(&pck, sizeof(pck));
    if (!added)
        result->cause = SESSION_BAD_KEY;
    return added;
}

static void remove_key(const struct session *session, uint32_t id)
{
    key_table_remove_gmk(session_gateway(session)->context.keys, session->base.mcptt.group_id, id);
}

void keying_settle(struct session *session, const struct key_job *job, bool keep)
{
    if (!keep) {
        remove_key(session, job->key.material.id);
        return;
    }
    keying_forget(session);
    session->key.message = memory_text(job->message);
    session->key.id = job->key.material.id;
    if (job->role == PCK_RECEIVER) {
        const struct message_mark mark = replay_cache_mark_of(&job->parsed);
        replay_cache_add(&session->sessions->replays, &mark);
    }
}

void keying_forget(struct session *session)
{
    if (session->key.message)
        remove_key(session, session->key.id);
    free(session->key.message);
    free(session->key.attempt);
    session->key = (struct session_key){0};
}
