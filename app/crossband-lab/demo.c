#include "app/crossband-lab/demo.h"

#include <errno.h>
#include <getopt.h>
#include <sys/stat.h>
#include <unistd.h>

#include "app/crossband-lab/demo_report.h"
#include "app/crossband-lab/demo_speech.h"
#include "app/crossband-lab/interruption.h"
#include "base/log.h"
#include "base/options.h"
#include "base/text.h"
#include "base/util.h"
#include "codecs/amrwb/amrwb.h"
#include "lib/control/config/parse.h"
#include "lib/datapath/identity/directory.h"
#include "lib/lab/gms/gms.h"
#include "lib/lab/phone.h"
#include "lib/lab/voice.h"
#include "lib/proto/audio/quality.h"

#define STEP (50 * MILLISECOND)

enum { DEFAULT_SECONDS = 20, RADIO_UNIT = 4711 };

static const char usage[] =
    "usage: crossband-lab demo [--output FOLDER] [--radio KIND] [--engine ENGINE] [--seconds N]\n"
    "                          [SPEECH.wav]\n\n"
    "Starts the daemon, with no hugepages, NIC or root. An MCPTT phone talks to a radio\n"
    "through it, and the radio answers. Both links are encrypted. The GMK comes from a GMS, which\n"
    "changes it in mid-sentence. It fails if the speech does not arrive.\n\n"
    "  SPEECH.wav           what both say, at any rate; without it the demo finds its own\n"
    "  -o, --output FOLDER  for the WAV files and the capture (demo-output)\n"
    "  -r, --radio KIND     p25-issi, p25-dfsi, tetra or tetra-isi (p25-issi)\n"
    "  -e, --engine ENGINE  the daemon's AMR-WB engine: vector or reference (vector)\n"
    "  -s, --seconds N      the most that each says (20)\n";

struct demo {
    const char *speech_path, *output, *engine;
    int radio; /* enum lmr_kind */
    uint64_t seconds;
    struct lab_gateway gateway;
    struct lab_gms *gms;
    struct scenario scenario;
    struct demo_turn turns[SIDE_COUNT];
};

static bool read_options(struct demo *demo, int argc, char **argv, bool *help, struct error *error)
{
    static const struct option options[] = {
        {"output", required_argument, NULL, 'o'}, {"radio", required_argument, NULL, 'r'},
        {"engine", required_argument, NULL, 'e'}, {"seconds", required_argument, NULL, 's'},
        {"help", no_argument, NULL, 'h'},         {0}};
    for (int option; (option = getopt_long(argc, argv, ":o:r:e:s:h", options, NULL)) != -1;) {
        if (option == 'o')
            demo->output = optarg;
        else if (option == 'e')
            demo->engine = optarg;
        else if (option == 'r')
            demo->radio = parse_choice_index(lmr_kind_names, LMR_KIND_COUNT, optarg);
        else if (option == 'h')
            *help = true;
        else if (option != 's')
            return options_explain(option, argv, error);
        else if (!text_to_number(optarg, CLIP_MAX_SECONDS, &demo->seconds) || !demo->seconds)
            return failure(error, "--seconds is a number from 1 to %d", CLIP_MAX_SECONDS);
    }
    demo->speech_path = argv[optind];
    if (demo->radio < 0)
        return failure(error, "--radio is p25-issi, p25-dfsi, tetra or tetra-isi");
    if (parse_choice_index(codec_engine_names, ENGINE_COUNT, demo->engine) < 0)
        return failure(error, "--engine is vector or reference");
    return argc - optind <= 1 || failure(error, "the demo takes one WAV file");
}

static bool prepare_speech(struct demo *demo, enum side side, struct error *error)
{
    struct demo_turn *turn = &demo->turns[side];
    if (!demo_speech_find(&turn->said, &turn->origin, side, demo->speech_path, &demo->gateway,
                          error))
        return false;
    turn->said.count = MIN(turn->said.count, demo->seconds * turn->said.rate);
    struct speech_quality itself;
    if (!quality_measure(&itself, &turn->said, &turn->said, error) || !(itself.stoi > 0.5))
        return failure(error, "%s: the demo needs half a second of speech in the first %llu s",
                       turn->origin, (unsigned long long)demo->seconds);
    const struct voice_coding coding = {turn->talker->station->type->format, .mode = AMRWB_12K65};
    return voice_encode(&turn->speech, &turn->said, &coding, error);
}

static bool configure(struct demo *demo, const struct lab_group *group, struct error *error)
{
    if (!lab_gateway_create(&demo->gateway, error))
        return false;
    demo->gms = lab_gms_start(
        &(struct lab_gms_settings){.folder = demo->gateway.folder, .transport = SIP_OVER_TLS},
        error);
    if (!demo->gms)
        return false;
    lab_gms_rotate(demo->gms, group->call.mcptt.group_id,
                   (struct lab_rotation){.key = &group->gmk});
    char node[64], *sections = lab_gms_sections(demo->gms, NULL, NULL);
    snprintf(node, sizeof(node), "engine = %s\nstate = state.db", demo->engine);
    const struct lab_gateway_setup setup = {group, 1, .node_settings = node,
                                            .other_sections = sections};
    const bool configured = lab_gateway_configure(&demo->gateway, &setup, error);
    free(sections);
    return configured;
}

static bool prepare(struct demo *demo, struct error *error)
{
    const struct lab_addresses addresses = lab_default_addresses();
    struct lab_group group = lab_group_make(0, demo->radio, &addresses);
    group.call.jitter_wait = 200 * MILLISECOND; /* the machine may be busy with other things */
    group.gmk_withheld = true;
    if (!configure(demo, &group, error))
        return false;

    const struct station_config config = {.unit = RADIO_UNIT};
    for (enum side side = 0; side < SIDE_COUNT; side++) {
        struct actor *actor = scenario_add(&demo->scenario, side, &group, &config, error);
        demo->turns[side].talker = demo->turns[!side].listener = actor;
        if (!actor || !prepare_speech(demo, side, error))
            return false;
    }
    if ((mkdir(demo->output, 0777) != 0 && errno != EEXIST) || access(demo->output, W_OK) != 0)
        return failure(error, "%s: %s; choose another folder with --output", demo->output,
                       strerror(errno));
    return true;
}

static struct station *phone_in(const struct demo *demo)
{
    return demo->turns[SIDE_MCPTT].talker->station;
}

static bool await_gmk(struct demo *demo, uint32_t id, struct error *error)
{
    const char *group_id = phone_in(demo)->group.call.mcptt.group_id;
    return lab_gateway_await_gmk(&demo->gateway, group_id, id, &demo->scenario, error);
}

/* The phone can hear the new key at once, and talks under it when the daemon has it too. */
static bool change_gmk(struct demo *demo, struct error *error)
{
    struct station *phone = phone_in(demo);
    const struct mc_key next = lab_gms_make_key();
    phone_offer_gmk(phone, &next);
    lab_gms_rotate(demo->gms, phone->group.call.mcptt.group_id,
                   (struct lab_rotation){.key = &next});
    if (!await_gmk(demo, next.id, error))
        return false;
    phone_change_gmk(phone, &next);
    printf("  The GMS changed the GMK to 0x%08x %s.\n", next.id,
           scenario_is_idle(&demo->scenario) ? "as the sentence ended" : "in mid-sentence");
    fflush(stdout);
    return true;
}

/* Until the talker has finished and the listener has heard nothing for a second. */
static bool play_turn(struct demo *demo, const struct demo_turn *turn, struct error *error)
{
    printf("The %s talks for %.1f s: %s.\n", turn->talker->station->type->name,
           (double)turn->said.count / turn->said.rate, turn->origin);
    fflush(stdout);
    struct scenario *scenario = &demo->scenario;
    const struct station_figures *listener = &turn->listener->station->figures;
    station_talk(turn->talker->station, &turn->speech, scenario->now);
    while (turn->talker->station->next_frame < turn->speech.count / 3 &&
           !scenario_is_idle(scenario) && !interruption_has_come())
        scenario_play(scenario, STEP);
    if (!interruption_allows(error) || !change_gmk(demo, error))
        return false;
    for (nanos active = scenario->now; scenario->now - active < SECOND;) {
        const uint64_t heard = listener->frames_heard;
        scenario_play(scenario, STEP);
        if (!scenario_is_idle(scenario) || listener->frames_heard != heard)
            active = scenario->now;
        if (!interruption_allows(error))
            return false;
        if (process_wait(&demo->gateway.process, 0) != PROCESS_RUNNING)
            return lab_gateway_stop(&demo->gateway, error) && failure(error, "the daemon stopped");
    }
    return true;
}

static bool hold_call(struct demo *demo, struct error *error)
{
    if (!interruption_allows(error) || !lab_gateway_start(&demo->gateway, error) ||
        !lab_gateway_join(&demo->gateway, &demo->scenario, error) ||
        !await_gmk(demo, phone_in(demo)->group.gmk.id, error))
        return false;
    printf("The daemon runs on DPDK memif with the %s engine, on %s.\n"
           "It got its identity keys from a KMS, and then the GMK from a GMS by MIKEY-SAKKE.\n"
           "The phone has AMR-WB in SRTP under that GMK. The radio has %s, over %s.\n",
           demo->engine, codec_isa_names[codec_best_isa()],
           directory_system_of(demo->radio) == SYSTEM_P25 ? "IMBE under AES-256" : "ACELP in SRTP",
           lmr_kind_names[demo->radio]);
    if (!play_turn(demo, &demo->turns[SIDE_MCPTT], error) ||
        !play_turn(demo, &demo->turns[SIDE_LMR], error))
        return false;
    scenario_detach(&demo->scenario);
    return lab_gateway_stop(&demo->gateway, error);
}

static bool report(struct demo *demo, struct error *error)
{
    char path[PATH_MAX];
    snprintf(path, sizeof(path), "%s/call.pcap", demo->output);
    capture_merge(&demo->scenario.sent, &demo->scenario.received);
    if (!capture_write(&demo->scenario.sent, path, error))
        return false;
    demo_report_heading();
    bool good = true;
    for (enum side side = 0; side < SIDE_COUNT; side++)
        good = demo_report_turn(&demo->turns[side], demo->output, error) && good;
    if (good)
        printf("\nThe speech got through both ways. STOI is intelligibility, from 0 to 1.\n"
               "Listen to radio-heard.wav and phone-heard.wav in %s; call.pcap has the packets.\n",
               demo->output);
    return good;
}

int demo_main(int argc, char **argv)
{
    struct demo demo = {.output = "demo-output",
                        .engine = codec_engine_names[ENGINE_VECTOR],
                        .seconds = DEFAULT_SECONDS,
                        .scenario = SCENARIO_EMPTY};
    struct error error;
    bool help = false;
    if (!read_options(&demo, argc, argv, &help, &error)) {
        log_error("%s", error.text);
        fputs(usage, stderr);
        return EXIT_USAGE;
    }
    if (help) {
        fputs(usage, stdout);
        return EXIT_DONE;
    }

    interruption_catch();
    log_set_level(LOG_LEVEL_WARNING);
    const bool good = prepare(&demo, &error) && hold_call(&demo, &error) && report(&demo, &error);
    fflush(stdout);
    if (!good)
        log_error("%s", error.text);
    scenario_free(&demo.scenario);
    lab_gateway_destroy(&demo.gateway);
    lab_gms_stop(demo.gms);
    for (enum side side = 0; side < SIDE_COUNT; side++) {
        clip_free(&demo.turns[side].said);
        frame_list_free(&demo.turns[side].speech);
    }
    return good ? EXIT_DONE : EXIT_FAILED;
}
