/* One group's subscription: asking, renewing, and trying again. Whatever has failed, the remedy is
 * a renewal, because that brings the full state once more. */
#include "base/memory.h"
#include "lib/control/keys/gms/private.h"
#include "lib/control/loop/backoff.h"

#define LOG_PERIOD (60 * SECOND)
#define LONGEST_RETRY_AFTER (3600 * SECOND)

/* A group that keeps failing is probably misconfigured, and there may be thousands. */
enum { LINES_IN_A_PERIOD = 30, PATIENT_FAILURES = 10, IMPATIENT_FACTOR = 10 };

void trouble_set(struct trouble *trouble, enum gms_problem problem, const char *text)
{
    free(trouble->text);
    *trouble = (struct trouble){problem, problem ? memory_text(text) : NULL};
}

/* Asking again does not mend a replay. */
static bool is_failing(const struct follower *follower)
{
    bool failing = false;
    for (enum duty duty = 0; duty < DUTY_COUNT; duty++)
        failing |=
            follower->troubles[duty].problem && follower->troubles[duty].problem != GMS_REPLAYED;
    return failing;
}

static void schedule(struct follower *follower)
{
    if (follower->phase != PHASE_IDLE)
        return;
    const nanos now = clock_read(CLOCK_MONOTONIC);
    nanos due = follower->subscription ? follower->renewal : NEVER;
    if (is_failing(follower) || !follower->subscription) {
        const nanos retry =
            now + backoff_delay(follower->failures) *
                      (follower->failures > PATIENT_FAILURES ? IMPATIENT_FACTOR : 1);
        due = MIN(due, MAX(retry, follower->not_before));
    }
    timer_start(follower->service->daemon->loop, &follower->timer, due - now);
}

static void log_trouble(const struct follower *follower, const char *text)
{
    struct gms_server *server = follower->server;
    const nanos now = clock_read(CLOCK_MONOTONIC);
    if (now - server->log_period_start > LOG_PERIOD) {
        server->log_period_start = now;
        server->lines_logged = 0;
    }
    if (++server->lines_logged <= LINES_IN_A_PERIOD)
        log_warning("[gms %s] %s: %s%s", server->section->name, follower->id, text,
                    server->lines_logged == LINES_IN_A_PERIOD
                        ? "; for more such troubles, see crossbandctl gms list"
                        : "");
}

void follower_report(struct follower *follower, enum duty duty, enum gms_problem problem,
                     const char *text)
{
    const enum gms_problem before = follower->troubles[duty].problem;
    if (!problem && !before)
        return;
    if (problem && problem != before)
        log_trouble(follower, text);
    trouble_set(&follower->troubles[duty], problem, text);
    follower->server->problems[problem] += problem != GMS_NO_PROBLEM;
    follower->failures = is_failing(follower) ? follower->failures + !!problem : 0;
    schedule(follower);
}

static void set_phase(struct follower *follower, enum phase phase)
{
    struct gms_server *server = follower->server;
    if (follower->phase == PHASE_QUEUED)
        TAILQ_REMOVE(&server->queue, follower, queue_link);
    if (phase == PHASE_QUEUED)
        TAILQ_INSERT_TAIL(&server->queue, follower, queue_link);
    server->asking += (phase >= PHASE_PREPARING) - (follower->phase >= PHASE_PREPARING);
    follower->phase = phase;
    timer_stop(&follower->timer);
    if (follower->errand)
        follower->errand->follower = NULL;
    follower->errand = NULL;
}

void follower_enqueue(struct follower *follower)
{
    if (follower->phase == PHASE_IDLE)
        set_phase(follower, PHASE_QUEUED);
    follower->wanted_again = follower->phase == PHASE_ASKING;
}

/* Its turn is over. */
static void settle(struct follower *follower, enum gms_problem problem, const char *text)
{
    set_phase(follower, PHASE_IDLE);
    follower_report(follower, DUTY_SUBSCRIPTION, problem, text);
    if (follower->wanted_again)
        follower_enqueue(follower);
    schedule(follower);
    gms_server_pump(follower->server);
}

static void end_subscription(struct follower *follower, bool farewell)
{
    gms_subscription_destroy(follower->subscription, farewell);
    follower->subscription = NULL;
}

void follower_drop_subscription(struct follower *follower)
{
    if (!follower->subscription)
        return;
    end_subscription(follower, false);
    if (follower->phase != PHASE_PREPARING)
        set_phase(follower, PHASE_QUEUED);
}

static void blame_server(struct follower *follower, enum gms_problem problem,
                         const struct error *error, struct tport_s *connection)
{
    set_phase(follower, PHASE_QUEUED);
    gms_server_failed(follower->server, problem, error, connection);
}

void follower_begin(struct follower *follower)
{
    set_phase(follower, PHASE_PREPARING);
    follower->wanted_again = false;
    follower->errand = errand_start(follower);
}

static bool send_subscribe(struct follower *follower, const struct errand *errand)
{
    struct gms_server *server = follower->server;
    const struct gms_config *config = server->config;
    const char *const grounds[GMS_ROLE_COUNT] = {errand->token, config->user, config->constituent};
    const struct gms_request request = {
        .role = config->role,
        .grounds = grounds[config->role],
        .group_id = follower->id,
        .directory = config->directory,
        .document = *config->xcap_root != '\0',
        .keys = true,
    };
    if (!follower->subscription) {
        follower->subscription =
            gms_subscription_create(&server->subscriber, follower->id, follower);
        follower->epoch = server->epoch;
    }
    follower->answered = follower->notified = false;
    set_phase(follower, PHASE_ASKING);
    return gms_subscription_send(follower->subscription, &request, &errand->csk,
                                 config->expires / SECOND);
}

void follower_prepared(struct follower *follower, const struct errand *errand)
{
    struct gms_server *server = follower->server;
    struct error error;
    if (errand->problem) {
        blame_server(follower, errand->problem, &errand->error, NULL);
    } else if (errand->wants_address &&
               !gms_server_connect(server, &errand->local, &errand->remote, &error)) {
        blame_server(follower, GMS_LOCAL, &error, NULL);
    } else if (!server->subscriber.agent ||
               (server->config->csk && !follower->subscription && !errand->csk.message)) {
        set_phase(follower, PHASE_QUEUED); /* it was prepared for what has gone since */
        gms_server_pump(server);
    } else if (!send_subscribe(follower, errand)) {
        end_subscription(follower, false);
        blame_server(follower, GMS_LOCAL, &(struct error){"cannot send a SUBSCRIBE"}, NULL);
    }
}

static nanos renewal_after(unsigned expires)
{
    return clock_read(CLOCK_MONOTONIC) + MAX(expires * SECOND / 4 * 3, SECOND);
}

static void defer(struct follower *follower, unsigned retry_after)
{
    follower->not_before =
        clock_read(CLOCK_MONOTONIC) + MIN(retry_after * SECOND, LONGEST_RETRY_AFTER);
}

static void subscribe_anew(struct follower *follower)
{
    struct gms_server *server = follower->server;
    set_phase(follower, PHASE_QUEUED);
    if (follower->epoch == server->epoch) {
        log_info("[gms %s] it has forgotten our subscriptions; renewing them all",
                 server->section->name);
        server->epoch++;
        gms_server_renew_all(server);
    }
    gms_server_pump(server);
}

static void answered(void *context, const struct gms_answer *answer)
{
    struct follower *follower = context;
    if (answer->problem)
        end_subscription(follower, false);
    if (answer->silent) {
        blame_server(follower, answer->problem, &answer->error, answer->connection);
        return;
    }
    gms_server_answered(follower->server, answer->connection);
    follower->answered = true;
    follower->renewal = renewal_after(answer->expires);
    defer(follower, answer->retry_after);
    if (answer->forgotten) {
        subscribe_anew(follower);
    } else if (answer->problem || follower->notified) {
        settle(follower, answer->problem, answer->error.text);
    } else {
        timer_start(follower->service->daemon->loop, &follower->timer,
                    follower->server->config->access.timeout);
        gms_server_pump(follower->server);
    }
}

static void notified(void *context, struct gms_notification *notification)
{
    struct follower *follower = context;
    follower->server->notifications++;
    follower->notified = true;
    if (!notification->problem)
        documents_take(follower, &notification->notice);
    if (!notification->problem && !follower->service->zeroized)
        intake_take(follower, notification);
    if (notification->problem)
        follower_report(follower, DUTY_KEYS, notification->problem, notification->error.text);
    if (notification->terminated) {
        end_subscription(follower, false);
        defer(follower, notification->retry_after);
        settle(follower, GMS_REFUSED, "the GMS ended the subscription");
        return;
    }
    const nanos renewal = notification->expires ? renewal_after(notification->expires) : NEVER;
    const bool sooner = renewal < follower->renewal - SECOND;
    if (sooner)
        follower->renewal = renewal;
    if (follower->phase == PHASE_ASKING && follower->answered)
        settle(follower, GMS_NO_PROBLEM, NULL);
    else if (sooner)
        schedule(follower);
}

const struct gms_subscription_host follower_host = {answered, notified};

static void fire(void *context)
{
    struct follower *follower = context;
    if (follower->phase == PHASE_ASKING) {
        settle(follower, GMS_TIMED_OUT, "no NOTIFY came in time");
        return;
    }
    follower_enqueue(follower);
    gms_server_pump(follower->server);
}

void follower_attach(struct follower *follower, struct gms_server *server)
{
    follower->server = server;
    follower->timer = (struct timer){.fire = fire, .context = follower};
    follower_enqueue(follower);
}

void follower_detach(struct follower *follower, bool farewell)
{
    if (!follower->server)
        return;
    end_subscription(follower, farewell && follower->server->reachable);
    set_phase(follower, PHASE_IDLE);
    intake_cancel(follower);
    documents_cancel(follower);
    for (enum duty duty = 0; duty < DUTY_COUNT; duty++)
        trouble_set(&follower->troubles[duty], GMS_NO_PROBLEM, NULL);
    follower->failures = 0;
    follower->server = NULL;
}
