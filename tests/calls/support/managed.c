#include "tests/calls/support/managed.h"

#include <signal.h>

#include "base/memory.h"
#include "tests/support/command.h"

#define STEP (20 * MILLISECOND)

int managed_set_up(void **state)
{
    struct managed *managed = memory_zeroed(sizeof(*managed));
    signal(SIGPIPE, SIG_IGN);
    rig_set_up(state);
    managed->rig = *state;
    *state = managed;
    managed->live = rig_cast(managed->rig, rig_group(managed->rig));
    managed->live.group->gmk_withheld = true;
    managed->group_id = managed->live.group->call.mcptt.group_id;
    managed->phone = managed->live.at[SIDE_MCPTT]->station;
    managed->rig->setup.node_settings = "state = state.db\ndrain_time = 0s";
    return 0;
}

int managed_tear_down(void **state)
{
    struct managed *managed = *state;
    lab_gms_stop(managed->gms);
    rig_tear_down(&(void *){managed->rig});
    free(managed->sections);
    free(managed);
    return 0;
}

void managed_serve(struct managed *managed, enum sip_transport transport)
{
    const struct lab_gms_settings settings = {managed->rig->gateway.folder, .transport = transport};
    MUST(managed->gms = lab_gms_start(&settings, &error));
    lab_gms_rotate(managed->gms, managed->group_id,
                   (struct lab_rotation){.key = &managed->live.group->gmk});
}

void managed_configure(struct managed *managed, const char *kms_settings, const char *gms_settings)
{
    struct rig *rig = managed->rig;
    char *sections = lab_gms_sections(managed->gms, kms_settings, gms_settings);
    if (!managed->metrics_port) /* only now, or one of the lab's servers might take it */
        managed->metrics_port = free_port();
    free(managed->sections);
    assert_true(asprintf(&managed->sections, "%s[metrics]\nlisten = %u\n", sections,
                         managed->metrics_port) > 0);
    free(sections);
    rig->setup.other_sections = managed->sections;
    MUST(lab_gateway_configure(&rig->gateway, &rig->setup, &error));
}

void managed_start(struct managed *managed, enum sip_transport transport, const char *gms_settings)
{
    managed_serve(managed, transport);
    managed_configure(managed, NULL, gms_settings);
    rig_start(managed->rig);
    managed_await_fact(managed, managed->live.group->gmk.id, "sending", "true");
}

void managed_restart(struct managed *managed, int signal_number)
{
    scenario_detach(&managed->rig->scenario);
    const int status = process_stop(&managed->rig->gateway.process, signal_number, 60 * SECOND);
    assert_int_equal(status, signal_number == SIGKILL ? PROCESS_SIGNALLED + SIGKILL : EXIT_DONE);
    rig_start(managed->rig);
}

struct mc_key managed_rotate(struct managed *managed)
{
    const struct mc_key key = lab_gms_make_key();
    phone_offer_gmk(managed->phone, &key);
    lab_gms_rotate(managed->gms, managed->group_id, (struct lab_rotation){.key = &key});
    managed_await_fact(managed, key.id, "sending", "true");
    return key;
}

const char *managed_fact(struct managed *managed, uint32_t key_id, const char *member)
{
    size_t index;
    const json_t *row;
    const json_t *rows =
        json_object_get(rig_ask(managed->rig, "gms", "list", managed->group_id), "keys");
    json_array_foreach (rows, index, row) {
        const char *id = json_string_value(json_object_get(row, "id"));
        const json_t *fact = json_object_get(row, member);
        if (key_id && (!id || strtoul(id, NULL, 16) != key_id))
            continue;
        if (json_is_boolean(fact))
            return json_is_true(fact) ? "true" : "false";
        return json_is_string(fact) ? json_string_value(fact) : "";
    }
    return "";
}

unsigned managed_metric(const struct managed *managed, const char *sample)
{
    char start[256];
    const int length = snprintf(start, sizeof(start), "\ncrossband_%s ", sample);
    const char *page =
        run_command("curl -sSf --noproxy '*' http://127.0.0.1:%u/metrics", managed->metrics_port);
    assert_contains(page, start);
    return strtoul(strstr(page, start) + length, NULL, 10);
}

unsigned managed_log_lines(const struct managed *managed, const char *part)
{
    size_t size;
    char *log = (char *)read_whole_file(managed->rig->gateway.log.text, &size);
    unsigned count = 0;
    for (const char *line = strtok(log, "\n"); line; line = strtok(NULL, "\n"))
        count += strstr(line, part) != NULL;
    free(log);
    return count;
}

uint64_t managed_try(struct managed *managed, enum side from)
{
    const struct station_figures *listener = &managed->live.at[!from]->station->figures;
    const uint64_t before = listener->frames_heard;
    struct frame_list speech = *utterance(from, 0);
    speech.count = SHORT_SPURT_FRAMES;
    station_talk(managed->live.at[from]->station, &speech, managed->rig->scenario.now);
    rig_settle(managed->rig);
    return listener->frames_heard - before;
}

uint64_t managed_stall_drops(const struct managed *managed)
{
    const struct rig *rig = managed->rig;
    const uint64_t drops = rig_counter(rig, DROP_LATE) + rig_counter(rig, DROP_QUEUE_FULL);
    for (enum counter counter = 0; counter < COUNTER_COUNT; counter++)
        if (counter_is_drop(counter) && counter != DROP_LATE && counter != DROP_QUEUE_FULL &&
            rig_counter(rig, counter))
            fail_msg("%s is not 0", counter_name(counter));
    return drops;
}

void managed_pause(struct managed *managed, nanos deadline, const char *awaited)
{
    if (clock_read(CLOCK_MONOTONIC) > deadline)
        fail_msg("waited in vain for %s", awaited);
    if (managed->rig->scenario.link)
        scenario_play(&managed->rig->scenario, STEP);
    else
        clock_sleep(STEP);
}
