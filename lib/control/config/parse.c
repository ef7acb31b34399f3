#include "lib/control/config/parse.h"

#include <ctype.h>
#include <stdio.h>
#include <stdlib.h>
#include <strings.h>

#include "base/memory.h"
#include "base/text.h"

bool parse_text(const struct section *section, const struct setting *setting, const char *text,
                void *field, struct error *error)
{
    const size_t length = strlen(text);
    if (length >= setting->size)
        return failure(error, "longer than the limit of %zu bytes", setting->size - 1);
    memset(field, 0, setting->size);
    memcpy(field, text, length + 1);
    return true;
}

bool parse_path(const struct section *section, const struct setting *setting, const char *text,
                void *field, struct error *error)
{
    const char *slash = section->file && text[0] != '/' ? strrchr(section->file, '/') : NULL;
    const int folder = slash ? (int)(slash + 1 - section->file) : 0;
    memset(field, 0, setting->size);
    if ((size_t)snprintf(field, setting->size, "%.*s%s", folder, slash ? section->file : "",
                         text) >= setting->size)
        return failure(error, "the whole path is longer than the limit of %zu bytes",
                       setting->size - 1);
    return true;
}

bool parse_uri(const struct section *section, const struct setting *setting, const char *text,
               void *field, struct error *error)
{
    const char *colon = strchr(text, ':');
    if (!isalpha((unsigned char)text[0]) || !colon || !colon[1] || strpbrk(text, " \t<>\""))
        return failure(error, "expected a URI such as sip:fire@mc.example");
    return parse_text(section, setting, text, field, error);
}

bool parse_key_name(const struct section *section, const struct setting *setting, const char *text,
                    void *field, struct error *error)
{
    return parse_text(section, setting, strcasecmp(text, "clear") ? text : "", field, error);
}

bool parse_list(const struct section *section, const struct setting *setting, const char *text,
                void *field, struct error *error)
{
    static const char separators[] = ", \t";
    struct text_list *list = field;
    while (*(text += strspn(text, separators))) {
        const size_t length = strcspn(text, separators);
        list->items = memory_extend(list->items, list->count, sizeof(char *));
        list->items[list->count++] = memory_checked(strndup(text, length));
        text += length;
    }
    return list->count || failure(error, "the list is empty");
}

int parse_choice_index(const char *const *choices, size_t count, const char *text)
{
    for (int i = 0; text && i < (int)count; i++)
        if (!strcasecmp(choices[i], text))
            return i;
    return -1;
}

bool parse_flag(const struct section *section, const struct setting *setting, const char *text,
                void *field, struct error *error)
{
    static const char *const words[] = {"no", "yes", "false", "true", "off", "on", "0", "1"};
    const int index = parse_choice_index(words, ARRAY_SIZE(words), text);
    *(bool *)field = index % 2 == 1;
    return index >= 0 || failure(error, "expected yes or no");
}

/* The low octets come first on x86-64, so this fits a field of any width. */
static void store_integer(const struct setting *setting, void *field, uint64_t value)
{
    memcpy(field, &value, setting->size);
}

bool parse_number(const struct section *section, const struct setting *setting, const char *text,
                  void *field, struct error *error)
{
    uint64_t value;
    if (!text_to_number(text, setting->max, &value) || (int64_t)value < setting->min)
        return failure(error, "expected a whole number from %lld to %lld, in decimal or after 0x",
                       (long long)setting->min, (long long)setting->max);
    store_integer(setting, field, value);
    return true;
}

bool parse_choice(const struct section *section, const struct setting *setting, const char *text,
                  void *field, struct error *error)
{
    const int index = parse_choice_index(setting->choices, setting->max, text);
    if (index >= 0) {
        store_integer(setting, field, index);
        return true;
    }
    error_set(error, "expected %s", setting->choices[0]);
    for (int i = 1; i < setting->max; i++)
        error_set(error, "%s%s%s", error->text, i + 1 < setting->max ? ", " : " or ",
                  setting->choices[i]);
    return false;
}

bool parse_decimal(const struct section *section, const struct setting *setting, const char *text,
                   void *field, struct error *error)
{
    char *end;
    const double value = strtod(text, &end);
    if (*end || !(value >= (double)setting->min && value <= (double)setting->max))
        return failure(error, "expected a number from %lld to %lld, with a point for a fraction",
                       (long long)setting->min, (long long)setting->max);
    *(float *)field = (float)value;
    return true;
}

bool parse_duration(const struct section *section, const struct setting *setting, const char *text,
                    void *field, struct error *error)
{
    static const char *const units[] = {"us", "ms", "s", "min", "h", "d"};
    static const nanos lengths[] = {MICROSECOND, MILLISECOND,   SECOND,
                                    60 * SECOND, 3600 * SECOND, DAY};
    char *end;
    const double count = strtod(text, &end);
    const int unit = parse_choice_index(units, ARRAY_SIZE(units),
                                        count == 0 && !*end ? "s" : end + strspn(end, " "));
    if (end == text || unit < 0)
        return failure(error, "expected a time with its unit (us, ms, s, min, h or d), as in 60ms");
    const double value = count * (double)lengths[unit];
    if (!(value >= (double)setting->min && value <= (double)setting->max))
        return failure(error, "expected a time from %gs to %gs", (double)setting->min / SECOND,
                       (double)setting->max / SECOND);
    *(nanos *)field = (nanos)(value + 0.5);
    return true;
}

bool parse_time(const struct section *section, const struct setting *setting, const char *text,
                void *field, struct error *error)
{
    static const char *const formats[] = {"%Y-%m-%dT%H:%M:%S%z", "%Y-%m-%d %H:%M:%S%z", "%Y-%m-%d"};
    for (size_t i = 0; i < ARRAY_SIZE(formats); i++) {
        struct tm written = {0};
        const char *end = strptime(text, formats[i], &written);
        if (!end || *end || written.tm_year < 70)
            continue;
        struct tm normal = written;
        *(int64_t *)field = timegm(&normal) - written.tm_gmtoff;
        if (normal.tm_mday == written.tm_mday)
            return true;
    }
    return failure(error, "expected a date such as 2027-01-31, or 2027-01-31T08:00:00Z");
}

bool parse_ip(const struct section *section, const struct setting *setting, const char *text,
              void *field, struct error *error)
{
    return ip_from_text(text, field) || failure(error, "expected an IPv4 or IPv6 address");
}

bool parse_endpoint(const struct section *section, const struct setting *setting, const char *text,
                    void *field, struct error *error)
{
    return endpoint_from_text(text, field) ||
           failure(error, "expected an address and a port from 1 to 65535, such as "
                          "198.18.0.1:20000 or [2001:db8::1]:20000");
}

bool parse_octets(const struct section *section, const struct setting *setting, const char *text,
                  void *field, struct error *error)
{
    struct octets *octets = field;
    const ptrdiff_t size = text_from_hex(text, octets->value, setting->max);
    if (size >= setting->min) {
        octets->size = size;
        return true;
    }
    if (setting->min == setting->max)
        return failure(error, "expected %d hex digits", 2 * (int)setting->min);
    return failure(error, "expected an even count of %d to %d hex digits", 2 * (int)setting->min,
                   2 * (int)setting->max);
}
