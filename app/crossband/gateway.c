#include "app/crossband/gateway.h"

#include <errno.h>
#include <getopt.h>
#include <stdio.h>

#include "base/log_background.h"
#include "base/options.h"
#include "lib/control/config/gms.h"
#include "lib/control/config/host.h"
#include "lib/control/daemon/daemon.h"
#include "lib/control/gateway/diagnosis.h"
#include "lib/control/gateway/links.h"
#include "lib/control/gateway/replay.h"

#define CONFIG_OPTION "  -c, --config FILE  the default is " CONFIG_DEFAULT_PATH "\n"

enum { KEYLESS_SHOWN = 10, STRICT = OPTIONS_FIRST_LONG };

struct command_line {
    bool strict;
    char **operands;
};

struct gateway_command {
    const char *usage;
    int operand_count;
    bool takes_strict;
    bool logs_in_background;
    /* It takes the configuration. */
    bool (*perform)(struct config *config, const struct command_line *invocation,
                    struct error *error);
};

static int wrong_usage(const struct gateway_command *command, const char *cause, const char *word)
{
    log_error("%s%s", cause, word);
    fputs(command->usage, stderr);
    return EXIT_USAGE;
}

static int invoke(const struct gateway_command *command, int argc, char **argv)
{
    static const struct option options[] = {
        {"config", required_argument, NULL, 'c'},
        {"strict", no_argument, NULL, STRICT},
        {"help", no_argument, NULL, 'h'},
        {0},
    };
    const char *path = CONFIG_DEFAULT_PATH;
    struct command_line invocation = {0};
    struct error error;
    for (int option; (option = getopt_long(argc, argv, ":c:h", options, NULL)) != -1;) {
        if (option == 'h') {
            fputs(command->usage, stdout);
            return EXIT_DONE;
        }
        if (option == 'c') {
            path = optarg;
        } else if (option == STRICT && command->takes_strict) {
            invocation.strict = true;
        } else {
            options_explain(option, argv, &error);
            return wrong_usage(command, error.text, "");
        }
    }
    if (argc - optind > command->operand_count)
        return wrong_usage(command, "unexpected argument ", argv[optind + command->operand_count]);
    if (argc - optind < command->operand_count)
        return wrong_usage(command, "too few arguments", "");
    invocation.operands = argv + optind;

    const bool can_log = !command->logs_in_background || log_background_start(&error);
    struct config *config = can_log ? config_load(path, &error) : NULL;
    if (config && command->perform(config, &invocation, &error) &&
        ((fflush(stdout) == 0 && !ferror(stdout)) ||
         failure(&error, "standard output: %s", strerror(errno))))
        return EXIT_DONE;
    log_error("%s", error.text);
    return EXIT_FAILED;
}

static bool run(struct config *config, const struct command_line *invocation, struct error *error)
{
    return daemon_run(config, error);
}

int gateway_run_command(int argc, char **argv)
{
    static const struct gateway_command command = {
        .usage = "usage: crossband run [-c FILE]\n\n"
                 "Runs the gateway. SIGHUP reloads the files; SIGTERM drains and then stops "
                 "it.\n" CONFIG_OPTION,
        .logs_in_background = true,
        .perform = run,
    };
    return invoke(&command, argc, argv);
}

static void print_finding(void *context, const char *finding, const char *remedy)
{
    ++*(unsigned *)context;
    printf("host: %s\n  to mend: %s\n", finding, remedy);
}

static unsigned print_keyless(const struct gateway *gateway, nanos now)
{
    unsigned count = 0;
    const struct live_call *call;
    TAILQ_FOREACH (call, &gateway->calls, link) {
        struct error why;
        if (!diagnosis_of_keys(call, now, &why) &&
            !gms_keys_group(gateway->config, call_configuration(call->call)) &&
            ++count <= KEYLESS_SHOWN)
            printf("group %s: silent until it gets a key: %s\n", call->name, why.text);
    }
    if (count > KEYLESS_SHOWN)
        printf("and so are %u more groups\n", count - KEYLESS_SHOWN);
    return count;
}

/* No finding, since the file asks for it in so many words. */
static void print_clear_links(const struct gateway *gateway)
{
    const struct live_call *call;
    const struct live_link *link;
    TAILQ_FOREACH (call, &gateway->calls, link)
        TAILQ_FOREACH (link, &call->links, sibling)
            if (links_expose_speech(link))
                printf("link %s: carries the speech of the encrypted group %s in clear\n",
                       link->name, call->name);
}

static bool check(struct config *config, const struct command_line *invocation, struct error *error)
{
    size_t keys = 0;
    for (enum key_kind kind = 0; kind < KEY_KIND_COUNT; kind++)
        keys += config_sections(config, key_sections[kind]).count;
    const nanos now = clock_read(CLOCK_REALTIME);
    struct gateway *gateway = gateway_open(config, &(struct offline_ops){.start = now}, error);
    if (!gateway)
        return false;
    printf("%s is valid: ports %zu, groups %zu, keys %zu\n", config_path(config),
           config_sections(config, &port_section).count, gateway->group_count, keys);
    print_clear_links(gateway);
    unsigned findings = print_keyless(gateway, now);
    host_inspect(&(struct host_inspection){"", codec_best_isa(), print_finding, &findings},
                 config_node(config));
    gateway_close(gateway);
    fflush(stdout);
    return !findings || !invocation->strict || failure(error, "--strict allows no finding");
}

int gateway_check_command(int argc, char **argv)
{
    static const struct gateway_command command = {
        .usage = "usage: crossband check [--strict] [-c FILE]\n\n"
                 "Validates the configuration and its keys, and says what this host lacks for "
                 "it.\n" CONFIG_OPTION
                 "  --strict           fail for a finding about the host or a missing GMK too\n",
        .takes_strict = true,
        .perform = check,
    };
    return invoke(&command, argc, argv);
}

static bool replay(struct config *config, const struct command_line *invocation,
                   struct error *error)
{
    json_t *counters;
    const bool whole =
        replay_capture(config, invocation->operands[0], invocation->operands[1], &counters, error);
    if (counters) {
        json_dumpf(counters, stdout, JSON_INDENT(2));
        putchar('\n');
        json_decref(counters);
    }
    return whole;
}

int gateway_replay_command(int argc, char **argv)
{
    static const struct gateway_command command = {
        .usage =
            "usage: crossband replay [-c FILE] IN.pcap OUT.pcap\n\n"
            "Runs a pcap or pcapng capture through the gateway on the capture's clock, writes\n"
            "what the gateway sends, and prints its counters as JSON.\n" CONFIG_OPTION,
        .operand_count = 2,
        .perform = replay,
    };
    return invoke(&command, argc, argv);
}
