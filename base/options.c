#include "base/options.h"

#include <getopt.h>
#include <stdio.h>
#include <stdlib.h>
#include <strings.h>

#include "base/log.h"
#include "base/text.h"
#include "base/util.h"

enum { HELP = 'h', HELP_COLUMN = 24 };

static bool read_choice(const struct option_rule *rule, const char *value, struct error *error)
{
    char list[sizeof(error->text) / 2] = "";
    size_t used = 0;
    for (unsigned i = 0; i <= rule->most && used < sizeof(list); i++) {
        if (!strcasecmp(value, rule->names[i])) {
            *rule->choice = i;
            return true;
        }
        const char *separator = i == 0 ? "" : i == rule->most ? " or " : ", ";
        used +=
            (size_t)snprintf(list + used, sizeof(list) - used, "%s%s", separator, rule->names[i]);
    }
    return failure(error, "--%s must be %s, not \"%s\"", rule->name, list, value);
}

static bool read_number(const struct option_rule *rule, const char *value, struct error *error)
{
    char *end;
    uint64_t whole = 0;
    if (rule->real) {
        *rule->real = strtod(value, &end);
        if (*value && !*end && *rule->real >= rule->least && *rule->real <= rule->most)
            return true;
    } else if (text_to_number(value, (uint64_t)rule->most, &whole) &&
               (double)whole >= rule->least) {
        *rule->whole = (unsigned)whole;
        return true;
    }
    return failure(error, "--%s must be a %snumber from %.0f to %.0f, not \"%s\"", rule->name,
                   rule->real ? "" : "whole ", rule->least, rule->most, value);
}

static bool apply(const struct option_rule *rule, const char *value, struct error *error)
{
    if (rule->flag)
        *rule->flag = true;
    else if (rule->text)
        *rule->text = value;
    else
        return rule->choice ? read_choice(rule, value, error) : read_number(rule, value, error);
    return true;
}

static void print_help(const char *usage, const struct option_rule *rules)
{
    printf("%s\n", usage);
    for (; rules->name; rules++) {
        const int width = printf("  --%s %s", rules->name, rules->flag ? "" : rules->argument);
        printf("%*s%s\n", MAX(HELP_COLUMN - width, 1), "", rules->help);
    }
}

bool options_explain(int option, char **argv, struct error *error)
{
    if (option == ':')
        return failure(error, "%s needs a value", argv[optind - 1]);
    if (optopt > 0 && optopt < OPTIONS_FIRST_LONG) /* optind stays within a word of letters */
        return failure(error, "there is no option -%c", optopt);
    return failure(error, "there is no option %s", argv[optind - 1]);
}

int options_refuse(const struct error *error)
{
    log_error("%s (see --help)", error->text);
    return EXIT_USAGE;
}

int options_read(const char *usage, const struct option_rule *rules, const char **operand, int argc,
                 char **argv)
{
    return options_read_operands(usage, rules, operand, operand != NULL, argc, argv);
}

int options_read_operands(const char *usage, const struct option_rule *rules, const char **operands,
                          int count, int argc, char **argv)
{
    struct option options[OPTIONS_MAX + 2] = {{"help", no_argument, NULL, HELP}};
    for (int i = 0; i < OPTIONS_MAX && rules[i].name; i++)
        options[i + 1] =
            (struct option){rules[i].name, rules[i].flag ? no_argument : required_argument, NULL,
                            OPTIONS_FIRST_LONG + i};
    struct error error;
    optind = 0;
    for (int option; (option = getopt_long(argc, argv, ":h", options, NULL)) != -1;) {
        if (option == HELP) {
            print_help(usage, rules);
            return EXIT_DONE;
        }
        if (option < OPTIONS_FIRST_LONG)
            options_explain(option, argv, &error);
        else if (apply(&rules[option - OPTIONS_FIRST_LONG], optarg, &error))
            continue;
        return options_refuse(&error);
    }
    for (int i = 0; i < count && optind < argc; i++)
        operands[i] = argv[optind++];
    if (optind == argc)
        return OPTIONS_READ;
    error_set(&error, "\"%s\" is one word too many", argv[optind]);
    return options_refuse(&error);
}
