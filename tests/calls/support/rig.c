#include "tests/calls/support/rig.h"

#include <signal.h>

#include "base/log.h"
#include "base/memory.h"

#define PATIENCE (60 * SECOND)
#define STEP (20 * MILLISECOND)

enum { MAX_WORDS = 28 };

int rig_set_up(void **state)
{
    struct rig *rig = *state = memory_zeroed(sizeof(*rig));
    rig->setup.groups = rig->groups;
    rig->addresses = lab_default_addresses();
    rig->scenario = SCENARIO_EMPTY;
    log_set_level(LOG_LEVEL_WARNING);
    MUST(lab_gateway_create(&rig->gateway, &error));
    return 0;
}

static void show_log(const struct rig *rig)
{
    size_t size;
    char *log = (char *)read_whole_file(rig->gateway.log.text, &size);
    fputs(log, stderr);
    free(log);
}

int rig_tear_down(void **state)
{
    struct rig *rig = *state;
    /* A daemon that still runs, or that ended badly, belongs to a test that failed. */
    if (rig->gateway.process.pid || rig->gateway.process.status != EXIT_DONE)
        show_log(rig);
    for (unsigned i = 0; i < rig->listener_count; i++) {
        scenario_free(rig->listeners[i]);
        free(rig->listeners[i]);
    }
    scenario_free(&rig->scenario);
    lab_gateway_destroy(&rig->gateway);
    capture_free(&rig->output);
    json_decref(rig->counters);
    json_decref(rig->reply);
    free(rig);
    return 0;
}

struct lab_group *rig_group(struct rig *rig)
{
    return rig_group_of(rig, LMR_P25_ISSI);
}

struct lab_group *rig_group_of(struct rig *rig, enum lmr_kind kind)
{
    const unsigned number = rig->setup.group_count++;
    assert_true(number < RIG_MAX_GROUPS);
    rig->groups[number] = lab_group_make(number, kind, &rig->addresses);
    return &rig->groups[number];
}

static struct actor *add_actor(struct scenario *scenario, enum side side,
                               const struct lab_group *group, const struct station_config *config)
{
    struct station_config own = config ? *config : (struct station_config){0};
    if (!own.unit)
        own.unit = RIG_UNIT;
    struct actor *actor;
    MUST(actor = scenario_add(scenario, side, group, &own, &error));
    return actor;
}

struct actor *rig_actor(struct rig *rig, enum side side, const struct lab_group *group,
                        const struct station_config *config)
{
    return add_actor(&rig->scenario, side, group, config);
}

uint64_t rig_counter(const struct rig *rig, enum counter counter)
{
    const json_t *value = json_object_get(rig->counters, counter_name(counter));
    assert_true(json_is_integer(value));
    return (uint64_t)json_integer_value(value);
}

uint64_t rig_drops(const struct rig *rig)
{
    uint64_t drops = 0;
    for (enum counter counter = 0; counter < COUNTER_COUNT; counter++)
        drops += counter_is_drop(counter) ? rig_counter(rig, counter) : 0;
    return drops;
}

static bool counters_add_up(const struct rig *rig)
{
    return rig_counter(rig, PACKETS_IN) == rig_counter(rig, PACKETS_USED) + rig_drops(rig);
}

void rig_cue(struct rig *rig, struct actor *actor, const struct frame_list *speech, nanos after)
{
    if (actor->station->state != STATION_IDLE)
        rig_input(rig);
    actor->station->config.impatient = true;
    rig->scenario.now = MIN(rig->scenario.now, SCENARIO_EPOCH + after);
    station_talk(actor->station, speech, SCENARIO_EPOCH + after);
}

struct actor *rig_talk(struct rig *rig, enum side side, const struct lab_group *group,
                       const struct station_config *config, const struct frame_list *speech)
{
    struct actor *actor = rig_actor(rig, side, group, config);
    rig_cue(rig, actor, speech, 0);
    return actor;
}

struct capture *rig_input(struct rig *rig)
{
    scenario_rehearse(&rig->scenario, NULL);
    return &rig->scenario.sent;
}

void rig_replay(struct rig *rig)
{
    const struct lab_gateway *gateway = &rig->gateway;
    const struct lab_path in = lab_gateway_file(gateway, "in.pcap"),
                          out = lab_gateway_file(gateway, "out.pcap"),
                          counters = lab_gateway_file(gateway, "counters.json");
    MUST(lab_gateway_configure(gateway, &rig->setup, &error));
    MUST(capture_write(rig_input(rig), in.text, &error));

    const char *const argv[] = {"crossband", "replay", "-c", gateway->config.text,
                                in.text,     out.text, NULL};
    struct process replay;
    MUST(process_start(&replay, argv, counters.text, gateway->log.text, &error));
    process_wait(&replay, 3 * PATIENCE);
    if (process_stop(&replay, SIGKILL, 0) != EXIT_DONE) {
        show_log(rig);
        fail_msg("crossband replay ended with status %d", replay.status);
    }

    capture_free(&rig->output);
    MUST(capture_read(&rig->output, out.text, &error));
    json_decref(rig->counters);
    rig->counters = json_load_file(counters.text, 0, NULL);
    assert_int_equal(rig_counter(rig, PACKETS_IN), rig->scenario.sent.count);
    assert_int_equal(rig_counter(rig, PACKETS_OUT), rig->output.count);
    assert_true(counters_add_up(rig));
}

const struct actor *rig_hear(struct rig *rig, enum side side, const struct lab_group *group)
{
    assert_true(rig->listener_count < RIG_MAX_LISTENERS);
    struct scenario *scenario = rig->listeners[rig->listener_count++] =
        memory_zeroed(sizeof(*scenario));
    *scenario = SCENARIO_EMPTY;
    const struct actor *listener = add_actor(scenario, side, group, NULL);
    scenario_rehearse(scenario, &rig->output);
    capture_free(&scenario->received);
    assert_int_equal(listener->station->figures.packets_rejected, 0);
    return listener;
}

const struct heard_spurt *rig_hear_spurt(struct rig *rig, enum side side,
                                         const struct lab_group *group)
{
    const struct recording *heard = &rig_hear(rig, side, group)->heard;
    if (heard->count != 1)
        fail_msg("%s: %zu spurts were heard", group->call.name, heard->count);
    assert_int_equal(heard->spurts[0].missing, 0);
    assert_int_equal(heard->spurts[0].misplaced, 0);
    return &heard->spurts[0];
}

struct live_group rig_cast(struct rig *rig, struct lab_group *group)
{
    group->call.jitter_wait = 500 * MILLISECOND; /* waits out the stalls of a busy machine */
    return (struct live_group){
        group, {rig_actor(rig, SIDE_MCPTT, group, NULL), rig_actor(rig, SIDE_LMR, group, NULL)}};
}

void live_say(const struct live_group *live, enum side from, unsigned number)
{
    const struct actor *talker = live->at[from];
    recording_free(&live->at[!from]->heard);
    station_talk(talker->station, utterance(from, number), talker->scenario->now);
}

void live_assert_heard(const struct live_group *live, enum side from, unsigned number)
{
    assert_int_equal(live->at[!from]->station->figures.packets_rejected, 0);
    assert_heard_live(&live->at[!from]->heard, utterance(from, number));
}

void rig_start(struct rig *rig)
{
    scenario_detach(&rig->scenario);
    MUST(lab_gateway_configure(&rig->gateway, &rig->setup, &error));
    MUST(lab_gateway_start(&rig->gateway, &error));
    if (!rig->setup.device)
        MUST(lab_gateway_join(&rig->gateway, &rig->scenario, &error));
}

json_t *rig_ask_words(struct rig *rig, const char *const *words)
{
    json_decref(rig->reply);
    struct scenario *live = rig->scenario.link ? &rig->scenario : NULL;
    MUST(rig->reply = lab_gateway_ask(&rig->gateway, words, live, &error));
    return rig->reply;
}

void rig_read_counters(struct rig *rig)
{
    json_t *counters = rig_ask(rig, "counters");
    json_decref(rig->counters);
    rig->counters = json_incref(counters);
}

/* Gives crossbandctl the settings of a section, after the words that are there, as arguments. */
static void ask_with_section(struct rig *rig, const char *words[MAX_WORDS],
                             void (*compose)(const struct lab_group *, FILE *),
                             const struct lab_group *group)
{
    char section[2048];
    FILE *out = fmemopen(section, sizeof(section), "w");
    compose(group, out);
    fclose(out);
    size_t count = 0;
    while (words[count])
        count++;
    for (char *line = strtok(strchr(section, ']') + 1, "\n"); line; line = strtok(NULL, "\n")) {
        assert_true(count + 1 < MAX_WORDS);
        words[count++] = line;
    }
    rig_ask_words(rig, words);
}

void rig_add_gmk(struct rig *rig, const char *name, const struct lab_group *group)
{
    const char *words[MAX_WORDS] = {"key", "add", "gmk", name};
    ask_with_section(rig, words, lab_group_write_gmk, group);
}

void rig_add_lmr_key(struct rig *rig, const struct lab_group *group)
{
    const char *words[MAX_WORDS] = {"key", "add", "p25", group->call.lmr.key};
    ask_with_section(rig, words, lab_group_write_lmr_key, group);
}

void rig_add_group(struct rig *rig, const struct lab_group *group)
{
    const char *words[MAX_WORDS] = {"group", "add", group->call.name};
    ask_with_section(rig, words, lab_group_write, group);
}

static void play_before(struct rig *rig, nanos deadline, const char *awaited)
{
    if (rig->scenario.now > deadline)
        fail_msg("waited in vain for %s", awaited);
    scenario_play(&rig->scenario, STEP);
}

void rig_await_frames(struct rig *rig, const struct actor *listener, uint64_t frames)
{
    const nanos deadline = rig->scenario.now + PATIENCE;
    while (listener->station->figures.frames_heard < frames)
        play_before(rig, deadline, "speech");
}

static bool daemon_has_spurts(struct rig *rig)
{
    const json_t *spurts = json_object_get(rig_ask(rig, "status"), "spurts");
    assert_true(json_is_integer(spurts));
    return json_integer_value(spurts) > 0;
}

void rig_settle(struct rig *rig)
{
    const nanos deadline = rig->scenario.now + PATIENCE;
    while (!scenario_is_idle(&rig->scenario))
        play_before(rig, deadline, "the talkers to finish");
    do {
        for (unsigned step = 0; step < 5; step++)
            play_before(rig, deadline, "the daemon's spurts to end");
    } while (daemon_has_spurts(rig));
    scenario_play(&rig->scenario, 5 * STEP);
}

void rig_stop(struct rig *rig)
{
    /* A reading can catch a packet between its two counters. */
    for (unsigned tries = 0; rig_read_counters(rig), !counters_add_up(rig); tries++)
        assert_true(tries < 5);
    scenario_detach(&rig->scenario);
    MUST(lab_gateway_stop(&rig->gateway, &error));
}
