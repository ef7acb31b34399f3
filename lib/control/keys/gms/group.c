/* One group's subscription: asking, renewing, and trying again. Whatever has failed, the remedy is
 * a renewal, because that brings the full state once more. */
#include "base/memory.h"
#include "lib/control/keys/gms/private.h"
#include "lib/control/loop/backoff.h"

#define LOG_PERIOD (60 * SECOND)
#define LONGEST_RETRY_AFTER (3600 * SECOND)

/* A group that keeps failing is probably misconfigured, and there may be thousands. */
enum { LINES_IN_A_PERIOD = 30, QUICK_RETRIES = 10, SLOW_RETRY_FACTOR = 10 };

void gms_set_trouble(struct trouble *trouble, enum gms_problem problem, const char *text)
{
    free(trouble->text);
    *trouble = (struct trouble){problem, problem ? memory_text(text) : NULL};
}

/* Asking again does not mend a replay. */
static bool is_failing(const struct gms_group *group)
{
    bool failing = false;
    for (enum gms_task task = 0; task < GMS_TASK_COUNT; task++)
        failing |= group->troubles[task].problem && group->troubles[task].problem != GMS_REPLAYED;
    return failing;
}

static void schedule(struct gms_group *group)
{
    if (group->phase != PHASE_IDLE)
        return;
    const nanos now = clock_read(CLOCK_MONOTONIC);
    nanos due = group->subscription ? group->renewal : NEVER;
    if (is_failing(group) || !group->subscription) {
        const nanos retry = now + backoff_delay(group->failures) *
                                      (group->failures > QUICK_RETRIES ? SLOW_RETRY_FACTOR : 1);
        due = MIN(due, MAX(retry, group->not_before));
    }
    loop_timer_start(group->service->daemon->loop, &group->timer, due - now);
}

static void log_trouble(const struct gms_group *group, const char *text)
{
    struct gms_server *server = group->server;
    const nanos now = clock_read(CLOCK_MONOTONIC);
    if (now - server->log_period_start > LOG_PERIOD) {
        server->log_period_start = now;
        server->lines_logged = 0;
    }
    if (++server->lines_logged <= LINES_IN_A_PERIOD)
        log_warning("[gms %s] %s: %s%s", server->section->name, group->id, text,
                    server->lines_logged == LINES_IN_A_PERIOD
                        ? "; for more such troubles, see crossbandctl gms list"
                        : "");
}

void gms_group_report(struct gms_group *group, enum gms_task task, enum gms_problem problem,
                      const char *text)
{
    const enum gms_problem before = group->troubles[task].problem;
    if (!problem && !before)
        return;
    if (problem && problem != before)
        log_trouble(group, text);
    gms_set_trouble(&group->troubles[task], problem, text);
    group->server->problems[problem] += problem != GMS_NO_PROBLEM;
    group->failures = is_failing(group) ? group->failures + !!problem : 0;
    schedule(group);
}

static void set_phase(struct gms_group *group, enum phase phase)
{
    struct gms_server *server = group->server;
    if (group->phase == PHASE_QUEUED)
        TAILQ_REMOVE(&server->queue, group, queue_link);
    if (phase == PHASE_QUEUED)
        TAILQ_INSERT_TAIL(&server->queue, group, queue_link);
    server->asking += (phase >= PHASE_PREPARING) - (group->phase >= PHASE_PREPARING);
    group->phase = phase;
    loop_timer_stop(&group->timer);
    if (group->job)
        group->job->group = NULL;
    group->job = NULL;
}

void gms_group_enqueue(struct gms_group *group)
{
    if (group->phase == PHASE_IDLE)
        set_phase(group, PHASE_QUEUED);
    group->wanted_again = group->phase == PHASE_ASKING;
}

/* Its turn is over. */
static void settle(struct gms_group *group, enum gms_problem problem, const char *text)
{
    set_phase(group, PHASE_IDLE);
    gms_group_report(group, GMS_TASK_SUBSCRIPTION, problem, text);
    if (group->wanted_again)
        gms_group_enqueue(group);
    schedule(group);
    gms_server_pump(group->server);
}

static void end_subscription(struct gms_group *group, bool unsubscribe)
{
    gms_subscription_destroy(group->subscription, unsubscribe);
    group->subscription = NULL;
}

void gms_group_drop_subscription(struct gms_group *group)
{
    if (!group->subscription)
        return;
    end_subscription(group, false);
    if (group->phase != PHASE_PREPARING)
        set_phase(group, PHASE_QUEUED);
}

static void fail_at_server(struct gms_group *group, enum gms_problem problem,
                           const struct error *error, struct tport_s *connection)
{
    set_phase(group, PHASE_QUEUED);
    gms_server_failed(group->server, problem, error, connection);
}

void gms_group_begin(struct gms_group *group)
{
    set_phase(group, PHASE_PREPARING);
    group->wanted_again = false;
    group->job = prepare_job_start(group);
}

static bool send_subscribe(struct gms_group *group, const struct prepare_job *job)
{
    struct gms_server *server = group->server;
    const struct gms_config *config = server->config;
    const char *const grounds[GMS_ROLE_COUNT] = {job->token, config->user, config->constituent};
    const struct gms_request request = {
        .role = config->role,
        .grounds = grounds[config->role],
        .group_id = group->id,
        .directory = config->directory,
        .document = *config->xcap_root != '\0',
        .keys = true,
    };
    if (!group->subscription) {
        group->subscription = gms_subscription_create(&server->subscriber, group->id, group);
        group->epoch = server->epoch;
    }
    group->answered = group->notified = false;
    set_phase(group, PHASE_ASKING);
    return gms_subscription_send(group->subscription, &request, &job->csk,
                                 config->expires / SECOND);
}

void gms_group_prepared(struct gms_group *group, const struct prepare_job *job)
{
    struct gms_server *server = group->server;
    struct error error;
    if (job->problem) {
        fail_at_server(group, job->problem, &job->error, NULL);
    } else if (job->wants_address &&
               !gms_server_connect(server, &job->local, &job->remote, &error)) {
        fail_at_server(group, GMS_LOCAL, &error, NULL);
    } else if (!server->subscriber.agent ||
               (server->config->csk && !group->subscription && !job->csk.message)) {
        set_phase(group, PHASE_QUEUED); /* it was prepared for what has gone since */
        gms_server_pump(server);
    } else if (!send_subscribe(group, job)) {
        end_subscription(group, false);
        fail_at_server(group, GMS_LOCAL, &(struct error){"cannot send a SUBSCRIBE"}, NULL);
    }
}

static nanos renewal_after(unsigned expires)
{
    return clock_read(CLOCK_MONOTONIC) + MAX(expires * SECOND / 4 * 3, SECOND);
}

static void defer(struct gms_group *group, unsigned retry_after)
{
    group->not_before =
        clock_read(CLOCK_MONOTONIC) + MIN(retry_after * SECOND, LONGEST_RETRY_AFTER);
}

static void subscribe_anew(struct gms_group *group)
{
    struct gms_server *server = group->server;
    set_phase(group, PHASE_QUEUED);
    if (group->epoch == server->epoch) {
        log_info("[gms %s] it has forgotten our subscriptions; renewing them all",
                 server->section->name);
        server->epoch++;
        gms_server_renew_all(server);
    }
    gms_server_pump(server);
}

static void answered(void *context, const struct gms_answer *answer)
{
    struct gms_group *group = context;
    if (answer->problem)
        end_subscription(group, false);
    if (answer->silent) {
        fail_at_server(group, answer->problem, &answer->error, answer->connection);
        return;
    }
    gms_server_answered(group->server, answer->connection);
    group->answered = true;
    group->renewal = renewal_after(answer->expires);
    defer(group, answer->retry_after);
    if (answer->forgotten) {
        subscribe_anew(group);
    } else if (answer->problem || group->notified) {
        settle(group, answer->problem, answer->error.text);
    } else {
        loop_timer_start(group->service->daemon->loop, &group->timer,
                         group->server->config->access.timeout);
        gms_server_pump(group->server);
    }
}

static void notified(void *context, struct gms_notification *notification)
{
    struct gms_group *group = context;
    group->server->notifications++;
    group->notified = true;
    if (!notification->problem)
        documents_take(group, &notification->notice);
    if (!notification->problem && !group->service->zeroized)
        notify_handler_take(group, notification);
    if (notification->problem)
        gms_group_report(group, GMS_TASK_KEYS, notification->problem, notification->error.text);
    if (notification->state.terminated) {
        end_subscription(group, false);
        defer(group, notification->state.retry_after);
        settle(group, GMS_REFUSED, "the GMS ended the subscription");
        return;
    }
    const nanos renewal =
        notification->state.expires ? renewal_after(notification->state.expires) : NEVER;
    const bool sooner = renewal < group->renewal - SECOND;
    if (sooner)
        group->renewal = renewal;
    if (group->phase == PHASE_ASKING && group->answered)
        settle(group, GMS_NO_PROBLEM, NULL);
    else if (sooner)
        schedule(group);
}

const struct gms_subscription_ops gms_group_ops = {answered, notified};

static void fire(void *context)
{
    struct gms_group *group = context;
    if (group->phase == PHASE_ASKING) {
        settle(group, GMS_TIMED_OUT, "no NOTIFY came in time");
        return;
    }
    gms_group_enqueue(group);
    gms_server_pump(group->server);
}

void gms_group_attach(struct gms_group *group, struct gms_server *server)
{
    group->server = server;
    group->timer = (struct timer){.fire = fire, .context = group};
    gms_group_enqueue(group);
}

void gms_group_detach(struct gms_group *group, bool unsubscribe)
{
    if (!group->server)
        return;
    end_subscription(group, unsubscribe && group->server->reachable);
    set_phase(group, PHASE_IDLE);
    notify_handler_cancel(group);
    documents_cancel(group);
    for (enum gms_task task = 0; task < GMS_TASK_COUNT; task++)
        gms_set_trouble(&group->troubles[task], GMS_NO_PROBLEM, NULL);
    group->failures = 0;
    group->server = NULL;
}
