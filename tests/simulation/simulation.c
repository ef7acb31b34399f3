#include "tests/simulation/simulation.h"

#include "base/memory.h"
#include "base/secret.h"
#include "lib/control/plane/private.h"
#include "tests/simulation/far_ends.h"
#include "tests/simulation/operator.h"
#include "tests/support/offline_daemon.h"

#define TICK (10 * MILLISECOND) /* at which turns and faults begin */
#define LATE_ENTRY (360 * MILLISECOND)
#define RELOAD_TIME (100 * MILLISECOND)

/* The far ends count from 0, and the gateway's wall clock from SCENARIO_EPOCH. */
static struct simulation {
    const struct plan *plan;
    const struct simulation_options *options;
    struct lab_gateway gateway;
    struct loop *loop;
    struct plane *plane;
    struct wan wan;
    struct far_ends groups[PLAN_MAX_GROUPS];
    bool fault_begun[PLAN_MAX_GROUPS][PLAN_MAX_TURNS];
    struct capture capture;
    nanos now, frozen_until;
    bool failed;
    struct error *error;
} * self;

static struct chance secrets;

void __wrap_secret_random(void *out, size_t size);
struct group_plan *__wrap_groups_prepare(struct gateway *gateway, const struct config *config,
                                         struct group_changes *changes, struct error *error);
struct group_plan *__real_groups_prepare(struct gateway *gateway, const struct config *config,
                                         struct group_changes *changes, struct error *error);

void simulation_seed(uint32_t seed)
{
    secrets = chance_from(~seed);
}

void __wrap_secret_random(void *out, size_t size)
{
    chance_fill(&secrets, out, size);
}

static void take_frame(void *context, const uint8_t *octets, size_t size, nanos now)
{
    struct frame frame;
    if (self->options->capture_path)
        capture_add(&self->capture, SCENARIO_EPOCH + now, octets, size);
    if (self->options->sabotage == SABOTAGE_DELAY)
        now += SECOND;
    if (frame_parse((uint8_t *)octets, size, CHECKSUMS_VERIFY, &frame) == PACKETS_USED)
        wan_send_down(&self->wan, &frame.path.source, &frame.path.destination, frame.payload,
                      frame.size, now);
}

static void show_event(void *context, const struct call_event *event)
{
    static const char *const kinds[] = {"began", "named", "ended", "refused", "dropping"};
    if (self->options->verbose && event->kind != EVENT_TALKER_NAMED)
        printf("%8.3f %s:     gateway: %s %s: %s\n",
               (double)(event->wall_time - SCENARIO_EPOCH) / SECOND, event->call_name,
               side_names[event->side],
               event->kind < ARRAY_SIZE(kinds) ? kinds[event->kind] : "other",
               event->kind == EVENT_DROPPING ? counter_name(event->drop)
                                             : verdict_name(event->verdict));
}

static void feed(const struct datagram_in_flight *datagram)
{
    uint8_t octets[FRAME_MAX];
    const struct frame_path path = {.source_mac = scenario_mac,
                                    .source = datagram->source,
                                    .destination = datagram->destination};
    const struct ethernet_frame frame = {
        octets, frame_build_udp(octets, &path, datagram->payload, datagram->size)};
    if (self->options->capture_path)
        capture_add(&self->capture, SCENARIO_EPOCH + self->now, octets, frame.size);
    if (self->options->sabotage != SABOTAGE_LOSS || self->now / SECOND % 4)
        plane_feed(self->plane, &frame, 1, self->now);
}

/* Returns when it next has work. */
static nanos run_gateway(void)
{
    if (self->now < self->frozen_until)
        return self->frozen_until;
    /* After a freeze its timers are all late, and run before it has read the packets. */
    if (self->now == self->frozen_until)
        self->plane->workers[0]->now = self->now;
    struct datagram_in_flight *datagram;
    for (; (datagram = wan_take(&self->wan.to_gateway, self->now)); free(datagram))
        feed(datagram);
    return plane_advance(self->plane, self->now);
}

static nanos run_far_ends(void)
{
    const unsigned count = self->plan->group_count;
    struct datagram_in_flight *datagram;
    for (; (datagram = wan_take(&self->wan.from_gateway, self->now)); free(datagram))
        for (unsigned i = 0; i < count; i++)
            far_ends_receive(&self->groups[i], datagram, self->now);
    nanos next = NEVER;
    for (unsigned i = 0; i < count; i++) {
        const nanos due = far_ends_run(&self->groups[i], self->now);
        next = MIN(next, due);
    }
    return next;
}

static void pass_time(nanos duration)
{
    for (const nanos end = self->now + duration; self->now < end;) {
        const nanos gateway = run_gateway(), far_ends = run_far_ends();
        nanos next = MIN(MIN(gateway, far_ends), wan_next_due(&self->wan.from_gateway));
        if (self->now >= self->frozen_until)
            next = MIN(next, wan_next_due(&self->wan.to_gateway));
        self->now = MIN(MAX(next, self->now + 1), end);
    }
}

/* A real worker goes on while the control thread is in the middle of a reload. */
struct group_plan *__wrap_groups_prepare(struct gateway *gateway, const struct config *config,
                                         struct group_changes *changes, struct error *error)
{
    if (self->plane)
        pass_time(RELOAD_TIME);
    return __real_groups_prepare(gateway, config, changes, error);
}

static void renew_gmk(struct lab_group *group)
{
    group->gmk.id += LAB_MAX_GROUPS;
    secret_random(group->gmk.key, sizeof(group->gmk.key));
}

static void renew_keys(struct lab_group *group)
{
    renew_gmk(group);
    group->spk.id += LAB_MAX_GROUPS;
    group->p25.id += PLAN_MAX_GROUPS;
    secret_random(group->spk.key, sizeof(group->spk.key));
    secret_random(group->p25.key, sizeof(group->p25.key));
    secret_random(group->srtp.send.key, sizeof(group->srtp.send.key));
    secret_random(group->srtp.receive.key, sizeof(group->srtp.receive.key));
}

static bool write_files(bool refused)
{
    struct lab_group groups[PLAN_MAX_GROUPS];
    for (unsigned i = 0; i < self->plan->group_count; i++) {
        groups[i] = self->groups[i].lab;
        if (self->plan->groups[i].by_sdp) {
            groups[i].call.mcptt.local.port = groups[i].call.mcptt.remote.port = 0;
            groups[i].call.carriage = CARRY_TRANSCODED;
        }
        if (refused)
            renew_keys(&groups[i]);
        if (self->options->sabotage == SABOTAGE_CLEAR)
            *groups[i].call.lmr.key = '\0';
    }
    return operator_write_files(&self->gateway, groups, self->plan->group_count, refused,
                                self->error);
}

static void reload(bool refused)
{
    if (!self->failed)
        self->failed = !write_files(refused) ||
                       operator_reload(&self->gateway, self->loop, self->error) == refused;
}

static void touch(struct far_ends *group, nanos duration, nanos delay)
{
    history_touch(&group->history,
                  (struct touch){self->now, self->now + duration, delay, .loses = true});
}

/* Neither P25 interface authenticates, so a stray stream can ask for the other group's floor. On
 * any other link it must do no harm at all. */
static void misdirect(struct far_ends *group, const struct fault *fault)
{
    const unsigned next = (unsigned)(group - self->groups + 1) % self->plan->group_count;
    struct far_ends *victim = &self->groups[next];
    const struct call_config *call = &victim->lab.call;
    struct uplink *uplink = &group->sides[fault->side].uplink;
    uplink->wrong_port = fault->side == SIDE_MCPTT ? call->mcptt.local : call->lmr.local;
    /* From the very port of the group's own peer, only a key or a header can give it away. */
    const bool betrays_itself = fault->side == SIDE_MCPTT || !fault->after ||
                                (*group->lab.call.lmr.key && call->carriage != CARRY_END_TO_END);
    uplink->wrong_source = (struct endpoint){0};
    if (betrays_itself && fault->share == 1)
        uplink->wrong_source = fault->side == SIDE_MCPTT ? call->mcptt.remote : call->lmr.remote;
    wan_begin_fault(uplink, fault, self->now);
    if (fault->side == SIDE_LMR && call->lmr.kind == group->lab.call.lmr.kind &&
        plan_is_p25(victim->group))
        touch(victim, fault->duration, SECOND);
}

static void change_gmk(struct far_ends *group)
{
    renew_gmk(&group->lab);
    far_ends_offer_gmk(group, &group->lab.gmk);
    reload(false);
    far_ends_use_gmk(group, &group->lab.gmk);
    touch(group, 0, 0); /* what is on its way under the old key */
}

static void begin_fault(struct far_ends *group, const struct turn *turn)
{
    const struct fault *fault = &turn->fault;
    switch (fault->kind) {
    case FAULT_LATE_GRANT:
        group->sides[!turn->side].answers_from = self->now + fault->duration;
        history_touch(&group->history,
                      (struct touch){self->now, self->now + fault->duration, fault->duration,
                                     .loses = fault->duration > plan_patience(group->group, turn)});
        break;
    case FAULT_WRONG_PORT:
        misdirect(group, fault);
        break;
    case FAULT_JITTER:
        /* Speech that overtakes its P25 header waits for the next sync. End to end it is lost. */
        history_touch(&group->history,
                      (struct touch){self->now, self->now + fault->duration, LATE_ENTRY,
                                     group->lab.call.carriage == CARRY_END_TO_END,
                                     .reorders = true});
        __attribute__((fallthrough));
    case FAULT_LOSS:
    case FAULT_STALL:
    case FAULT_DUPLICATES:
        wan_begin_fault(&group->sides[fault->side].uplink, fault, self->now);
        break;
    case FAULT_FREEZE:
        self->frozen_until = self->now + fault->duration;
        for (unsigned i = 0; i < self->plan->group_count; i++)
            touch(&self->groups[i], fault->duration, fault->duration);
        break;
    case FAULT_RELOAD_SAME:
    case FAULT_RELOAD_REFUSED:
        reload(fault->kind == FAULT_RELOAD_REFUSED);
        break;
    case FAULT_RELOAD_GMK:
        change_gmk(group);
        break;
    case FAULT_RELOAD_GROUP:
        group->lab.call.dscp ^= 1;
        reload(false);
        touch(group, 0, SECOND);
        break;
    default:
        break;
    }
}

static void connect_far_ends(struct far_ends *group)
{
    self->failed = self->failed ||
                   (group->group->by_sdp && !operator_keep_call(&self->gateway, self->loop,
                                                                &group->lab.call, self->error)) ||
                   !far_ends_restart(group, self->error);
}

static void begin_turn(struct far_ends *group, const struct turn *turn)
{
    if (turn->fault.kind == FAULT_PEERS_RESET) {
        renew_keys(&group->lab);
        snprintf(group->lab.call.lmr.key, CALL_NAME_MAX, "radio%u",
                 (unsigned)(group - self->groups));
        reload(false);
        connect_far_ends(group);
        group->deaf_until = self->now + WAN_LATENCY + 1;
        if (self->failed)
            return;
    }
    if (self->options->verbose) {
        printf("%8.3f %s: ", (double)self->now / SECOND, group->lab.call.name);
        plan_describe_turn(turn, stdout);
    }
    far_ends_begin_turn(group, self->now);
}

/* A frozen worker takes no reload, and so nothing begins meanwhile but plain turns. */
static void direct(struct far_ends *group, bool *fault_begun)
{
    const bool frozen = self->now <= self->frozen_until;
    const struct turn *due = far_ends_due_turn(group, self->now);
    if (due && (!frozen || due->fault.kind == FAULT_NONE))
        begin_turn(group, due);
    for (unsigned i = 0; i < group->turns_begun && !frozen && !self->failed; i++) {
        const struct turn *turn = &group->group->turns[i];
        if (!fault_begun[i] && self->now >= group->history.turns[i].pressed + turn->fault.after) {
            fault_begun[i] = true;
            begin_fault(group, turn);
        }
    }
}

static void play(struct loop *loop)
{
    self->loop = loop;
    self->plane = offline_daemon_plane();
    self->failed = !operator_begin(&self->gateway, loop, self->error);
    for (unsigned i = 0; i < self->plan->group_count; i++)
        connect_far_ends(&self->groups[i]);
    for (bool finished = false; !finished && !self->failed;) {
        pass_time(TICK);
        finished = true;
        for (unsigned i = 0; i < self->plan->group_count && !self->failed; i++) {
            direct(&self->groups[i], self->fault_begun[i]);
            finished &= far_ends_have_finished(&self->groups[i], self->now);
        }
    }
}

static bool run_daemon(void)
{
    for (unsigned i = 0; i < self->plan->group_count; i++)
        far_ends_open(&self->groups[i], &self->plan->groups[i], &self->wan);
    if (!lab_gateway_create(&self->gateway, self->error) || !write_files(false))
        return false;
    struct config *config = config_load(self->gateway.config.text, self->error);
    const struct offline_ops ops = {take_frame, show_event, .wall_offset = SCENARIO_EPOCH};
    return config && offline_daemon_run(config, &ops, play, self->error) && !self->failed;
}

bool simulation_run(const struct plan *plan, const struct simulation_options *options,
                    struct history *histories, struct error *error)
{
    self = memory_zeroed(sizeof(*self));
    self->plan = plan;
    self->options = options;
    self->error = error;
    wan_open(&self->wan, (uint32_t)nrand48(secrets.state));
    const bool ran = run_daemon() && (!options->capture_path ||
                                      capture_write(&self->capture, options->capture_path, error));
    for (unsigned i = 0; i < plan->group_count; i++) {
        far_ends_close(&self->groups[i]);
        histories[i] = self->groups[i].history;
    }
    if (options->sabotage == SABOTAGE_CROSSED) {
        memcpy(histories[0].hearings, self->groups[1].history.hearings,
               sizeof(histories->hearings));
        memcpy(histories[1].hearings, self->groups[0].history.hearings,
               sizeof(histories->hearings));
    }
    capture_free(&self->capture);
    wan_close(&self->wan);
    lab_gateway_destroy(&self->gateway);
    free(self);
    return ran;
}
