/* Times a revocation under a live call, and a restart from stored state. */
#include "app/crossband-lab/keys.h"

#include "app/crossband-lab/interruption.h"
#include "base/memory.h"
#include "base/options.h"
#include "codecs/amrwb/amrwb.h"
#include "lib/control/keys/gms/stored.h"
#include "lib/lab/gateway.h"
#include "lib/lab/gms/gms.h"
#include "lib/lab/phone.h"
#include "lib/lab/voice.h"

#define FRAME_TIME (20 * MILLISECOND)

enum { SPEECH_SECONDS = 3, REVOKE_AFTER_FRAMES = 25 };

static const char usage[] =
    "usage: crossband-lab keys [--groups N]\n\n"
    "Starts the daemon and the lab's GMS, and prints as JSON how long a revoked GMK is still used\n"
    "and accepted after the GMS has sent its NOTIFY, and how long a restart takes to key every\n"
    "group from stored state while the GMS and KMS are down.\n";

struct revocation_trial {
    unsigned group_count;
    struct lab_group *groups;
    struct lab_gateway gateway;
    struct lab_gms *gms;
    struct scenario scenario;
    struct actor *at[SIDE_COUNT];
    struct frame_list speech[SIDE_COUNT];
    json_t *figures;
};

static void add_figure(const struct revocation_trial *trial, const char *name, nanos duration)
{
    json_object_set_new(trial->figures, name, json_real((double)duration / MILLISECOND));
}

/* Of the GMS's row in `status`; NULL on failure. */
static json_t *gms_figure(const struct revocation_trial *trial, const char *name,
                          struct error *error)
{
    json_t *status =
        lab_gateway_ask(&trial->gateway, (const char *const[]){"status", NULL}, NULL, error);
    json_t *figure =
        json_incref(json_object_get(json_array_get(json_object_get(status, "gms"), 0), name));
    json_decref(status);
    return figure;
}

static bool configure(const struct revocation_trial *trial, size_t groups, struct error *error)
{
    char *sections = lab_gms_sections(trial->gms, NULL, NULL);
    const struct lab_gateway_setup setup = {trial->groups, groups, "state = state.db",
                                            .other_sections = sections};
    const bool configured = lab_gateway_configure(&trial->gateway, &setup, error);
    free(sections);
    return configured;
}

static bool add_station(struct revocation_trial *trial, enum side side, struct error *error)
{
    struct clip silence;
    trial->at[side] = scenario_add(&trial->scenario, side, trial->groups,
                                   &(struct station_config){.unit = 1}, error);
    if (!trial->at[side] || !clip_create(&silence, SPEECH_SECONDS * CODEC_RATE, CODEC_RATE, error))
        return false;
    const struct voice_coding coding = {trial->at[side]->station->type->format,
                                        .mode = AMRWB_12K65};
    const bool coded = voice_encode(&trial->speech[side], &silence, &coding, error);
    clip_free(&silence);
    return coded;
}

static bool prepare(struct revocation_trial *trial, struct error *error)
{
    const struct lab_addresses addresses = lab_default_addresses();
    trial->groups = memory_zeroed(trial->group_count * sizeof(*trial->groups));
    for (unsigned i = 0; i < trial->group_count; i++) {
        trial->groups[i] = lab_group_make(i, LMR_P25_ISSI, &addresses);
        trial->groups[i].gmk_withheld = true;
    }
    if (!lab_gateway_create(&trial->gateway, error))
        return false;
    trial->gms = lab_gms_start(
        &(struct lab_gms_settings){trial->gateway.folder, .transport = SIP_OVER_TLS}, error);
    return trial->gms && add_station(trial, SIDE_MCPTT, error) &&
           add_station(trial, SIDE_LMR, error) && configure(trial, 1, error) &&
           lab_gateway_start(&trial->gateway, error) &&
           lab_gateway_join(&trial->gateway, &trial->scenario, error);
}

/* Returns when the listener last heard a frame, on CLOCK_MONOTONIC. */
static nanos talk_and_revoke(struct revocation_trial *trial, enum side from)
{
    struct station *talker = trial->at[from]->station;
    const struct station_figures *listener = &trial->at[!from]->station->figures;
    station_talk(talker, &trial->speech[from], trial->scenario.now);
    nanos last_heard = 0;
    for (bool revoked = false; !scenario_is_idle(&trial->scenario);) {
        const uint64_t heard = listener->frames_heard;
        scenario_play(&trial->scenario, MILLISECOND);
        if (listener->frames_heard != heard)
            last_heard = clock_read(CLOCK_MONOTONIC);
        if (!revoked && talker->next_frame >= REVOKE_AFTER_FRAMES) {
            lab_gms_revoke(trial->gms, NULL);
            revoked = true;
        }
    }
    return last_heard;
}

static bool time_revocation(struct revocation_trial *trial, enum side from, struct error *error)
{
    const struct mc_key gmk = lab_gms_make_key();
    lab_gms_rotate(trial->gms, trial->groups->call.mcptt.group_id,
                   (struct lab_rotation){.key = &gmk});
    phone_change_gmk(trial->at[SIDE_MCPTT]->station, &gmk);
    if (!lab_gateway_await_gmk(&trial->gateway, trial->groups->call.mcptt.group_id, gmk.id,
                               &trial->scenario, error))
        return false;
    const nanos last_heard = talk_and_revoke(trial, from), ended = clock_read(CLOCK_MONOTONIC);
    const nanos sent = lab_gms_record(trial->gms).last_sent;
    if (!last_heard)
        return failure(error, "the call was silent before the revocation");
    if (from == SIDE_LMR) {
        add_figure(trial, "revoked_used_ms", MAX(last_heard - sent, 0));
        json_t *delay = gms_figure(trial, "slowest_revocation_ms", error);
        return json_object_set_new(trial->figures, "revoked_after_opening_ms", delay) == 0 &&
               interruption_allows(error);
    }
    /* What the radio hears has been waiting in a buffer, so count back the refused packets. */
    scenario_play(&trial->scenario, SECOND);
    json_t *counters = lab_gateway_ask(&trial->gateway, (const char *const[]){"counters", NULL},
                                       &trial->scenario, error);
    if (!counters)
        return false;
    const json_int_t refused =
        json_integer_value(json_object_get(counters, "drop_srtp_key_revoked"));
    json_decref(counters);
    add_figure(trial, "revoked_accepted_ms", MAX(ended - refused * FRAME_TIME - sent, 0));
    return interruption_allows(error);
}

/* As the daemon would have, without the minutes that sealing and opening so many would take. */
static bool store_keys(const struct revocation_trial *trial, struct error *error)
{
    struct state *state = state_open(lab_gateway_file(&trial->gateway, "state.db").text,
                                     lab_gateway_file(&trial->gateway, "state.db.key").text, error);
    if (!state)
        return false;
    state_begin(state);
    for (const struct lab_group *group = trial->groups; group < trial->groups + trial->group_count;
         group++)
        gms_store_gmk(state, group->call.mcptt.group_id, &(struct held_gmk){.id = group->gmk.id},
                      &group->gmk);
    state_end(state);
    const bool stored = state_flush(state, error);
    state_close(state);
    return stored;
}

static bool time_restart(struct revocation_trial *trial, struct error *error)
{
    scenario_detach(&trial->scenario);
    lab_gms_misbehave(trial->gms, GMS_FAULT_DOWN);
    if (!lab_gms_misbehave_kms(trial->gms, "down", error) ||
        !lab_gateway_stop(&trial->gateway, error) || !store_keys(trial, error) ||
        !configure(trial, trial->group_count, error))
        return false;
    const nanos start = clock_read(CLOCK_MONOTONIC);
    if (!lab_gateway_start(&trial->gateway, error))
        return false;
    /* It has answered, which it does only once every stored key is in the table. */
    add_figure(trial, "restart_ms", clock_read(CLOCK_MONOTONIC) - start);
    clockid_t cpu;
    if (clock_getcpuclockid(trial->gateway.process.pid, &cpu) == 0)
        add_figure(trial, "restart_cpu_ms", clock_read(cpu));
    json_object_set_new(trial->figures, "groups", gms_figure(trial, "keyed", error));
    const json_int_t keyed = json_integer_value(json_object_get(trial->figures, "groups"));
    return (keyed == trial->group_count ||
            failure(error, "only %d groups were keyed", (int)keyed)) &&
           lab_gateway_stop(&trial->gateway, error);
}

int keys_main(int argc, char **argv)
{
    struct revocation_trial trial = {.group_count = 10000, .scenario = SCENARIO_EMPTY};
    const struct option_rule rules[] = {
        {"groups", "N", "for the restart (10000)", 1, LAB_MAX_GROUPS, .whole = &trial.group_count},
        {0},
    };
    const int status = options_read(usage, rules, NULL, argc, argv);
    if (status != OPTIONS_READ)
        return status;
    log_set_level(LOG_LEVEL_WARNING);
    interruption_catch();
    trial.figures = json_object();
    struct error error;
    const bool good = prepare(&trial, &error) && time_revocation(&trial, SIDE_MCPTT, &error) &&
                      time_revocation(&trial, SIDE_LMR, &error) && time_restart(&trial, &error);
    if (good) {
        json_dumpf(trial.figures, stdout, JSON_INDENT(2) | JSON_REAL_PRECISION(4));
        putchar('\n');
    } else {
        log_error("%s", error.text);
    }
    scenario_free(&trial.scenario);
    lab_gateway_destroy(&trial.gateway);
    lab_gms_stop(trial.gms);
    for (enum side side = 0; side < SIDE_COUNT; side++)
        frame_list_free(&trial.speech[side]);
    json_decref(trial.figures);
    free(trial.groups);
    return good ? EXIT_DONE : EXIT_FAILED;
}
