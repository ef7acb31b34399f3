#include <stdio.h>
#include <string.h>

#include "base/log.h"
#include "base/secret.h"
#include "base/util.h"

/* A command's argv[0] is its own name, and it returns an enum exit_status. */
static const struct subcommand {
    const char *name;
    int (*run)(int argc, char **argv);
    const char *summary;
} subcommands[] = {
    {0},
};

static void print_usage(FILE *out)
{
    fputs("usage: crossband COMMAND [ARGUMENT...]\n\n"
          "Joins MCPTT phones and P25 or TETRA radios in encrypted group calls.\n\n",
          out);
    for (const struct subcommand *command = subcommands; command->name; command++)
        fprintf(out, "  %-10s %s\n", command->name, command->summary);
    fputs("\ncrossband COMMAND --help describes one, and crossband --version prints the version.\n",
          out);
}

int main(int argc, char **argv)
{
    secret_protect_process();
    if (argc < 2) {
        print_usage(stderr);
        return EXIT_USAGE;
    }
    if (!strcmp(argv[1], "--help") || !strcmp(argv[1], "-h") || !strcmp(argv[1], "help")) {
        print_usage(stdout);
        return EXIT_DONE;
    }
    if (!strcmp(argv[1], "--version")) {
        puts("crossband " CROSSBAND_VERSION);
        return EXIT_DONE;
    }
    for (const struct subcommand *command = subcommands; command->name; command++)
        if (!strcmp(argv[1], command->name))
            return command->run(argc - 1, argv + 1);
    log_error("there is no command \"%s\"", argv[1]);
    print_usage(stderr);
    return EXIT_USAGE;
}
