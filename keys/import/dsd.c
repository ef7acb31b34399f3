/* The hex CSV of dsd-fme and dsd-neo: a heading, then on each line a key ID and 64-bit values. */
#include "keys/import/formats.h"

#include <ctype.h>
#include <stdlib.h>
#include <string.h>

#include "base/bytes.h"

#define SEPARATORS ",;\t" /* spreadsheets save any of them */
#define PADDING " \""

enum { VALUE_SIZE = 8, VALUE_LIMIT = IMPORT_KEY_MAX / VALUE_SIZE };

static bool is_blank(const char *text)
{
    return !text || !text[strspn(text, SEPARATORS PADDING)];
}

/* Takes the next field, and leaves `rest` NULL after the last. */
static bool take_hex(const char **rest, uint64_t *value)
{
    const char *field = *rest + strspn(*rest, PADDING);
    if (field[0] == '0' && tolower((unsigned char)field[1]) == 'x')
        field += 2;
    const size_t digits = strspn(field, "0123456789abcdefABCDEF");
    const char *end = field + digits + strspn(field + digits, PADDING);
    if (digits == 0 || digits > 2 * VALUE_SIZE || (*end && !strchr(SEPARATORS, *end)))
        return false;
    *value = strtoull(field, NULL, 16);
    *rest = *end ? end + 1 : NULL;
    return true;
}

static bool read_line(const char *line, uint8_t short_key_algorithm, struct imported_key *key,
                      struct error *error)
{
    uint64_t value;
    if (!take_hex(&line, &value) || value > UINT16_MAX)
        return failure(error, "the key ID is not a hex number up to ffff");
    key->id = (uint16_t)value;
    unsigned count = 0;
    for (; !is_blank(line); count++) {
        if (count == VALUE_LIMIT)
            return failure(error, "more than %d values after the key ID", VALUE_LIMIT);
        if (!take_hex(&line, &value))
            return failure(error, "value %u is not 1 to 16 hex digits", count + 1);
        bytes_put_be64(key->key + count * VALUE_SIZE, value);
    }
    key->size = count * VALUE_SIZE;
    key->algorithm = count == VALUE_LIMIT ? P25_AES_256 : short_key_algorithm;
    return key->algorithm || count == 0 ||
           failure(error, "a key of %u bits could be of several algorithms; say which",
                   8 * key->size);
}

/* dsd skips the first line unread. A key there would be lost in silence, so we take it. */
static bool is_heading(const char *line)
{
    uint64_t id;
    return !take_hex(&line, &id);
}

bool import_dsd(char *text, uint8_t short_key_algorithm, struct imported_keys *keys,
                struct error *error)
{
    bool first = true;
    for (unsigned number = 1; text; number++) {
        const char *line = strsep(&text, "\n");
        if (is_blank(line) || line[strspn(line, PADDING)] == '#')
            continue;
        const bool skip = first && is_heading(line);
        first = false;
        struct imported_key key = {.line = number};
        const bool good = skip || (read_line(line, short_key_algorithm, &key, error) &&
                                   import_append(keys, &key, error));
        explicit_bzero(&key, sizeof(key));
        if (!good)
            return failure_in(error, "line %u", number);
    }
    return true;
}
