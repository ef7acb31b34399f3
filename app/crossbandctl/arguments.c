#include "app/crossbandctl/arguments.h"

#include <ctype.h>
#include <stdio.h>

#include "base/file.h"
#include "base/secret.h"
#include "base/text.h"
#include "lib/proto/ctl/protocol.h"

enum { WORD_MAX = 48 };

#define SETTINGS_WORD "SETTING=VALUE..."

static bool set_text(json_t *object, const char *name, size_t length, const char *value,
                     struct error *error)
{
    if (json_object_getn(object, name, length))
        return failure(error, "a setting or an option is given twice");
    return json_object_setn_new(object, name, length, json_string(value)) == 0 ||
           failure(error, "an argument is not UTF-8");
}

static bool add_setting(json_t *settings, char *text, struct error *error)
{
    text += strspn(text, " \t");
    char *value = strchr(text, '=');
    if (!value)
        return failure(error, "a setting must be written as SETTING=VALUE");
    for (char *end = value + strlen(value); isspace((unsigned char)end[-1]);)
        *--end = '\0';
    const bool added = set_text(settings, text, strcspn(text, " \t="),
                                value + 1 + strspn(value + 1, " \t"), error);
    explicit_bzero(value, strlen(value)); /* so that ps shows a key for no longer than it must */
    return added;
}

static bool read_settings(json_t *settings, struct error *error)
{
    size_t size;
    char *text = file_read_text("/dev/stdin", REQUEST_MAX, &size, error), *rest = text;
    bool good = text != NULL;
    for (unsigned number = 1; good && rest; number++) {
        char *line = strsep(&rest, "\n");
        if (!strchr(";#", line[strspn(line, " \t")]) && !add_setting(settings, line, error))
            good = failure_in(error, "standard input:%u", number);
    }
    if (text)
        secret_free(text, size);
    return good;
}

/* Returns how many arguments it took, or 0 if they are wrong. */
static int take_option(const struct verb *verb, char **arguments, json_t *request,
                       struct error *error)
{
    const char *name = arguments[0] + 2;
    const size_t length = strcspn(name, "=");
    char word[WORD_MAX];
    snprintf(word, sizeof(word), "[--%.*s]", (int)length, name);
    if (strstr(verb->usage, word) && !name[length])
        return json_object_set_new(request, name, json_true()) == 0;
    word[strlen(word) - 1] = '=';
    const char *rule = strstr(verb->usage, word);
    if (!rule)
        return failure(error, "%s has no option --%.*s", verb->name, (int)length, name);
    const char *value = name[length] ? name + length + 1 : arguments[1];
    if (!value)
        return failure(error, "a value must follow --%s", name);
    if (!strncmp(rule + strlen(word), "N]", 2) &&
        !text_to_number(value, UINT32_MAX, &(uint64_t){0}))
        return failure(error, "--%.*s needs a whole number", (int)length, name);
    return set_text(request, name, length, value, error) ? 1 + !name[length] : 0;
}

/* Moves past the usage's next operand, and gives its member's name. False if there is none. */
static bool next_operand(const char **usage, char name[WORD_MAX], bool *optional)
{
    while (*(*usage += strspn(*usage, " "))) {
        const char *word = *usage;
        *usage += strcspn(word, " ");
        *optional = *word == '[';
        word += *optional;
        if (*word == '-' || !strncmp(word, SETTINGS_WORD, strlen(SETTINGS_WORD)))
            continue;
        size_t length = 0;
        for (; !strchr(" ]", word[length]) && length < WORD_MAX - 1; length++)
            name[length] = (char)tolower((unsigned char)word[length]);
        name[length] = '\0';
        return true;
    }
    return false;
}

static bool take_operand(const char **usage, char *argument, json_t *request, struct error *error)
{
    char name[WORD_MAX];
    bool optional;
    if (next_operand(usage, name, &optional))
        return set_text(request, name, strlen(name), argument, error);
    json_t *settings = json_object_get(request, "settings");
    if (!settings)
        return failure(error, "too many arguments");
    return strcmp(argument, "-") ? add_setting(settings, argument, error)
                                 : read_settings(settings, error);
}

bool arguments_parse(const struct verb *verb, int count, char **arguments, json_t *request,
                     struct error *error)
{
    if (strstr(verb->usage, SETTINGS_WORD))
        json_object_set_new(request, "settings", json_object());
    const char *usage = verb->usage;
    for (int taken; count > 0; count -= taken, arguments += taken) {
        taken = strncmp(arguments[0], "--", 2) ? take_operand(&usage, arguments[0], request, error)
                                               : take_option(verb, arguments, request, error);
        if (!taken)
            return false;
    }
    char name[WORD_MAX];
    bool optional;
    return !next_operand(&usage, name, &optional) || optional ||
           failure(error, "the %s is missing", name);
}
