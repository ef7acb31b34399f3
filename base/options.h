/* A command's long options, read and explained from one table. */
#pragma once

#include "base/error.h"

/* One of the last five pointers is set. It keeps its value unless the option is given. */
struct option_rule {
    const char *name, *argument, *help;
    double least, most;       /* of a number */
    const char *const *names; /* of a choice; the last is number `most` */
    bool *flag;
    const char **text;
    unsigned *whole, *choice;
    double *real;
};

enum { OPTIONS_MAX = 48, OPTIONS_READ = -1, OPTIONS_FIRST_LONG = 256 };

/* `rules` ends with an entry of zeros, and `usage` goes above them in the help. Up to one other
 * word goes to `operand`, if that is not NULL. Returns OPTIONS_READ, or else the status to exit
 * with, having printed the help or the fault. */
int options_read(const char *usage, const struct option_rule *rules, const char **operand, int argc,
                 char **argv);

/* The same for up to `count` other words. */
int options_read_operands(const char *usage, const struct option_rule *rules, const char **operands,
                          int count, int argc, char **argv);

/* For a command that calls getopt_long itself: why that returned ':' or '?'. Like `failure`, it is
 * false. A long option with no letter must have a value from OPTIONS_FIRST_LONG up. */
bool options_explain(int option, char **argv, struct error *error);

/* Prints a fault in the arguments, and returns the status to exit with. */
int options_refuse(const struct error *error);
