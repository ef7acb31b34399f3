/* A program whose first argument names what it is to do. */
#pragma once

/* A command's argv[0] is its own name, and it returns an enum exit_status. */
struct subcommand {
    const char *name;
    int (*run)(int argc, char **argv);
    const char *summary;
};

/* Runs the command that argv[1] names, or answers --help or --version. `commands` ends with an
 * entry of zeros. Returns the exit status. */
int subcommand_dispatch(const char *program, const char *purpose, const struct subcommand *commands,
                        int argc, char **argv);
