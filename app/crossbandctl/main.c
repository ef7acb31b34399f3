#include <signal.h>
#include <stdio.h>
#include <stdlib.h>

#include "app/crossbandctl/arguments.h"
#include "app/crossbandctl/print.h"
#include "base/log.h"
#include "base/secret.h"
#include "base/util.h"
#include "lib/proto/ctl/protocol.h"

struct options {
    const char *socket;
    bool json, help, version;
};

static void print_usage(FILE *out, const char *family)
{
    fputs("usage: crossbandctl [--json] [-s SOCKET] COMMAND [ARGUMENT...]\n\n", out);
    for (const struct verb *verb = verbs; verb->name; verb++)
        if (!strncmp(verb->name, family, strlen(family)))
            fprintf(out, "  %-17s  %s\n", verb->name, verb->summary);
    fputs("\ncrossbandctl help COMMAND describes one. The socket is that of -s, or else of\n"
          "CROSSBAND_SOCKET, or else " SOCKET_DEFAULT_PATH ".\n",
          out);
}

static void print_help(FILE *out, const struct verb *verb)
{
    fprintf(out, "usage: crossbandctl %s%s%s\n\n%c%s.\n", verb->name, *verb->usage ? " " : "",
            verb->usage, verb->summary[0] - 'a' + 'A', verb->summary + 1);
    if (verb->details)
        fprintf(out, "%s\n", verb->details);
}

/* They may stand anywhere. Leaves the other arguments at the start of argv, and returns their
 * count, or -1. */
static int take_options(int argc, char **argv, struct options *options)
{
    int kept = 0;
    for (int i = 1; i < argc; i++) {
        char *word = argv[i];
        if (!strcmp(word, "-s") || !strcmp(word, "--socket")) {
            if (++i == argc)
                return -1;
            options->socket = argv[i];
        } else if (!strncmp(word, "--socket=", strlen("--socket="))) {
            options->socket = strchr(word, '=') + 1;
        } else if (!strcmp(word, "--json")) {
            options->json = true;
        } else if (!strcmp(word, "--version")) {
            options->version = true;
        } else if (!strcmp(word, "--help") || !strcmp(word, "-h") ||
                   (!kept && !strcmp(word, "help"))) {
            options->help = true;
        } else {
            argv[kept++] = word;
        }
    }
    argv[kept] = NULL;
    return kept;
}

/* How many of the words spell the verb's name; 0 if they do not. */
static int match(const struct verb *verb, char **words)
{
    const char *name = verb->name;
    int count = 0;
    for (; *name; count++) {
        const size_t length = strcspn(name, " ");
        if (!words[count] || strlen(words[count]) != length ||
            strncmp(words[count], name, length) != 0)
            return 0;
        name += length + (name[length] == ' ');
    }
    return count;
}

static bool ask_and_print(const struct invocation *invocation, struct error *error)
{
    json_t *result = connection_ask(invocation->connection, invocation->request, error);
    if (!result)
        return false;
    verb_print_result(invocation, result);
    json_decref(result);
    return true;
}

static int perform(const struct verb *verb, const struct options *options, int count,
                   char **arguments)
{
    struct invocation invocation = {verb, NULL, json_pack("{ss}", "command", verb->name),
                                    options->json};
    struct error error;
    enum exit_status status = EXIT_USAGE;
    if (arguments_parse(verb, count, arguments, invocation.request, &error)) {
        invocation.connection = connection_open(options->socket, &error);
        const bool done = invocation.connection &&
                          (verb->run ? verb->run : ask_and_print)(&invocation, &error) &&
                          print_flush(&error);
        status = done ? EXIT_DONE : EXIT_FAILED;
    }
    if (status != EXIT_DONE)
        log_error("%s", error.text);
    if (status == EXIT_USAGE)
        print_help(stderr, verb);
    connection_close(invocation.connection);
    json_decref(invocation.request);
    return status;
}

/* For words that are no command, but may be the start of several. */
static int explain(const char *word, bool asked)
{
    const char *family = "";
    for (const struct verb *verb = verbs; word && verb->name; verb++)
        if (!strncmp(verb->name, word, strlen(word)))
            family = word;
    const bool understood = asked && (!word || *family);
    if (!understood && word)
        log_error("there is no such command");
    print_usage(understood ? stdout : stderr, family);
    return understood ? EXIT_DONE : EXIT_USAGE;
}

int main(int argc, char **argv)
{
    secret_protect_process();
    signal(SIGXFSZ, SIG_IGN); /* so that a capture at the limit on file size is left whole */
    const char *socket = getenv("CROSSBAND_SOCKET");
    struct options options = {.socket = socket && *socket ? socket : SOCKET_DEFAULT_PATH};
    const int count = take_options(argc, argv, &options);
    if (count < 0) {
        log_error("a path must follow -s");
        return EXIT_USAGE;
    }
    if (options.version) {
        puts("crossbandctl " CROSSBAND_VERSION);
        return EXIT_DONE;
    }
    for (const struct verb *verb = verbs; verb->name; verb++) {
        const int words = match(verb, argv);
        if (words && !options.help)
            return perform(verb, &options, count - words, argv + words);
        if (words) {
            print_help(stdout, verb);
            return EXIT_DONE;
        }
    }
    return explain(argv[0], options.help);
}
