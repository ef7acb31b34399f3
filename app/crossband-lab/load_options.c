#include "app/crossband-lab/load_options.h"

#include "base/log.h"
#include "base/options.h"
#include "base/util.h"

enum { MAX_SECONDS = 3600, MAX_MILLISECONDS = 500, MAX_FLOOD = 10000000, DEADLINE_MS = 5 };

static const char usage[] =
    "usage: crossband-lab load [OPTION]... [SPEECH-FOLDER]\n\n"
    "Sends many encrypted calls of real speech through a gateway, and checks and times what comes\n"
    "back. It starts the daemon itself, on memif, unless --device alone leads to another one.\n"
    "It fails if a spurt is refused, a frame is lost, or 1% of the frames miss the deadline.\n";

/* In the user's units. */
struct amounts {
    double seconds, ramp, emergency, loss, jitter, reordering, deadline, rekey;
};

static int read_words(struct load_options *options, struct amounts *amounts, int argc, char **argv)
{
    struct traffic_generator_config *generator = &options->trial.generator;
    const char *kinds[LMR_KIND_COUNT + 1] = {[LMR_KIND_COUNT] = "all"};
    memcpy(kinds, lmr_kind_names, sizeof(lmr_kind_names));
    const struct option_rule rules[] = {
        {"calls", "N", "at once (100)", 1, LAB_MAX_GROUPS, .whole = &generator->calls},
        {"seconds", "S", "that each call lasts (10)", 1, MAX_SECONDS, .real = &amounts->seconds},
        {"ramp", "S", "within which the calls begin (1)", 0, MAX_SECONDS, .real = &amounts->ramp},
        {"direction", "WAY", "down to the radios, up, or both (down)", .most = DIRECTION_BOTH,
         direction_names, .choice = &generator->direction},
        {"lmr", "KIND", "p25-issi, p25-dfsi, tetra, tetra-isi or all (p25-issi)",
         .most = LMR_KIND_COUNT, kinds, .choice = &options->kind},
        {"continuous", .help = "talk all the time, not in spurts", .flag = &generator->continuous},
        {"emergency", "PERCENT", "of the P25 radios are in emergency", 0, 100,
         .real = &amounts->emergency},
        {"loss", "PERCENT", "of the packets are dropped", 0, 50, .real = &amounts->loss},
        {"reorder", "PERCENT", "of them follow the next one", 0, 50, .real = &amounts->reordering},
        {"jitter", "MS", "each is delayed by up to this", 0, MAX_MILLISECONDS,
         .real = &amounts->jitter},
        {"flood", "N", "add so many forged SRTP packets a second", 0, MAX_FLOOD,
         .whole = &options->trial.flood},
        {"rekey", "S", "give every group a new GMK at this time", 0, MAX_SECONDS,
         .real = &amounts->rekey},
        {"gms", .help = "with --rekey: the new GMKs come from a GMS, and not by a reload",
         .flag = &options->gms},
        {"deadline", "MS", "for 99% of the frames; 0 for none (5, or none if impaired)", 0,
         MAX_MILLISECONDS, .real = &amounts->deadline},
        {"search", .help = "find the most calls that pass, up to --calls",
         .flag = &options->search},
        {"json", .help = "print JSON", .flag = &options->json},
        {"core", "N", "to pin the generator to", 0, ANY_CORE - 1, .whole = &options->core},
        {"device", "DEVICE", "the generator's, as in a [port] section", .text = &options->device},
        {"gateway-device", "DEV", "the gateway's", .text = &options->gateway_device},
        {"worker-core", "N", "to pin the gateway's worker to", 0, ANY_CORE - 1,
         .whole = &options->worker_core},
        {"spin", .help = "the worker never sleeps", .flag = &options->spin},
        {"max-spurts", "N", "that it takes at once (by its load)", 0, LAB_MAX_GROUPS,
         .whole = &options->max_spurts},
        {"engine", "ENGINE", "its AMR-WB: vector or reference (vector)", .most = ENGINE_COUNT - 1,
         codec_engine_names, .choice = &options->engine},
        {"write", "FOLDER", "only write the gateway's crossband.ini and keys.ini",
         .text = &options->folder},
        {"capture", .help = "with --write: also the traffic, as in.pcap",
         .flag = &options->capture},
        {"seed", "N", "from which the test keys follow (1)", 0, UINT32_MAX,
         .whole = &options->seed},
        {0},
    };
    return options_read(usage, rules, &options->speech, argc, argv);
}

bool load_options_are_impaired(const struct load_options *options)
{
    const struct impairment *impairment = &options->trial.generator.impairment;
    return impairment->loss > 0 || impairment->reordering > 0 || impairment->jitter;
}

static const char *find_conflict(const struct load_options *options)
{
    const struct traffic_generator_config *generator = &options->trial.generator;
    if (options->capture && !options->folder)
        return "--capture needs --write";
    if (options->folder && (options->search || options->gms || options->trial.flood))
        return "--search, --gms and --flood are for a live run, not for --write";
    if (options->gateway_device && !options->device && !options->folder)
        return "--gateway-device needs --device, or --write";
    if (options->gms && !options->rekey)
        return "--gms needs --rekey";
    if (options->gms && options->device && !options->gateway_device)
        return "--gms is for a daemon that the generator starts";
    if (options->rekey && options->search)
        return "--rekey is for a single run, not for --search";
    if (options->rekey && options->rekey + SECOND > generator->duration)
        return "--rekey must be at least a second less than --seconds";
    if (generator->emergency > 0 && (generator->direction == DIRECTION_DOWN ||
                                     options->kind == LMR_TETRA || options->kind == LMR_TETRA_ISI))
        return "--emergency needs P25 radios that talk: see --direction and --lmr";
    return NULL;
}

int load_options_read(struct load_options *options, int argc, char **argv)
{
    *options = (struct load_options){
        .trial.generator.calls = 100, .seed = 1, .core = ANY_CORE, .worker_core = ANY_CORE};
    struct amounts amounts = {.seconds = 10, .ramp = 1, .deadline = -1};
    const int status = read_words(options, &amounts, argc, argv);
    if (status != OPTIONS_READ)
        return status;
    struct traffic_generator_config *generator = &options->trial.generator;
    generator->duration = (nanos)(amounts.seconds * SECOND);
    generator->ramp = (nanos)(amounts.ramp * SECOND);
    generator->emergency = amounts.emergency / 100;
    generator->impairment = (struct impairment){amounts.loss / 100, amounts.reordering / 100,
                                                (nanos)(amounts.jitter * MILLISECOND)};
    options->rekey = (nanos)(amounts.rekey * SECOND);
    if (amounts.deadline < 0)
        amounts.deadline = load_options_are_impaired(options) ? 0 : DEADLINE_MS;
    options->deadline = (nanos)(amounts.deadline * MILLISECOND);
    const char *conflict = find_conflict(options);
    if (!conflict)
        return OPTIONS_READ;
    log_error("%s", conflict);
    return EXIT_USAGE;
}
