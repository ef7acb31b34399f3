#include "base/subcommand.h"

#include <stdio.h>
#include <string.h>

#include "base/log.h"
#include "base/util.h"

static void print_usage(FILE *out, const char *program, const char *purpose,
                        const struct subcommand *commands)
{
    fprintf(out, "usage: %s COMMAND [ARGUMENT...]\n\n%s\n\n", program, purpose);
    for (const struct subcommand *command = commands; command->name; command++)
        fprintf(out, "  %-10s %s\n", command->name, command->summary);
    fprintf(out, "\n%s COMMAND --help describes one, and %s --version prints the version.\n",
            program, program);
}

int subcommand_dispatch(const char *program, const char *purpose, const struct subcommand *commands,
                        int argc, char **argv)
{
    if (argc < 2) {
        print_usage(stderr, program, purpose, commands);
        return EXIT_USAGE;
    }
    if (!strcmp(argv[1], "--help") || !strcmp(argv[1], "-h") || !strcmp(argv[1], "help")) {
        print_usage(stdout, program, purpose, commands);
        return EXIT_DONE;
    }
    if (!strcmp(argv[1], "--version")) {
        printf("%s %s\n", program, CROSSBAND_VERSION);
        return EXIT_DONE;
    }
    for (const struct subcommand *command = commands; command->name; command++)
        if (!strcmp(argv[1], command->name))
            return command->run(argc - 1, argv + 1);
    log_error("there is no command \"%s\"", argv[1]);
    print_usage(stderr, program, purpose, commands);
    return EXIT_USAGE;
}
