/* op25's keys.json: {"0x0001": {"algid": "0x81", "key": ["0x01", ...]}}. */
#include "keys/import/formats.h"

#include <pthread.h>
#include <stdlib.h>
#include <string.h>

#include <jansson.h>

#include "base/secret.h"
#include "base/text.h"

#define JSON_SPACE " \t\n"

/* Walks the text beside the parsed object, because jansson keeps no line numbers. */
struct cursor {
    char *at;
    unsigned line;
    int depth;
};

static void wipe_what_jansson_frees(void)
{
    json_set_alloc_funcs(malloc, secret_release);
}

/* Steps over one character, or over a whole string. */
static void step(struct cursor *cursor)
{
    const char character = *cursor->at++;
    cursor->line += character == '\n';
    cursor->depth +=
        (character == '{' || character == '[') - (character == '}' || character == ']');
    if (character != '"')
        return;
    while (*cursor->at && *cursor->at != '"')
        cursor->at += cursor->at[0] == '\\' && cursor->at[1] ? 2 : 1;
    cursor->at += *cursor->at != '\0';
}

/* op25's own example has one, though JSON allows none. */
static void blank_trailing_commas(struct cursor cursor)
{
    for (; *cursor.at; step(&cursor)) {
        const char *next =
            *cursor.at == ',' ? cursor.at + 1 + strspn(cursor.at + 1, JSON_SPACE) : "";
        if (*next == '}' || *next == ']')
            *cursor.at = ' ';
    }
}

/* The line of the outer object's next member. */
static unsigned next_member_line(struct cursor *cursor)
{
    while (*cursor->at && !(*cursor->at == ':' && cursor->depth == 1))
        step(cursor);
    if (*cursor->at)
        step(cursor);
    return cursor->line;
}

static bool read_number(const json_t *value, uint64_t limit, uint64_t *number)
{
    if (json_is_string(value))
        return text_to_number(json_string_value(value), limit, number);
    *number = (uint64_t)json_integer_value(value);
    return json_is_integer(value) && *number <= limit;
}

static bool read_key(const char *id, const json_t *entry, struct imported_key *key,
                     struct error *error)
{
    uint64_t number;
    if (!text_to_number(id, UINT16_MAX, &number))
        return failure(error, "the key ID is not a number up to 0xffff");
    key->id = (uint16_t)number;
    if (!read_number(json_object_get(entry, "algid"), UINT8_MAX, &number))
        return failure(error, "\"algid\" is missing, or is not a number up to 0xff");
    key->algorithm = (uint8_t)number;

    const json_t *octets = json_object_get(entry, "key");
    const size_t count = json_array_size(octets), wanted = import_key_size(key->algorithm);
    if (count == 0 || count > IMPORT_KEY_MAX)
        return failure(error, "\"key\" is not a list of 1 to %d octets", IMPORT_KEY_MAX);
    /* As in op25, a short key has lost its leading zeros. */
    key->size = count < wanted ? wanted : count;
    for (size_t i = 0; i < count; i++) {
        if (!read_number(json_array_get(octets, i), UINT8_MAX, &number))
            return failure(error, "octet %zu of the key is not a number up to 0xff", i + 1);
        key->key[key->size - count + i] = (uint8_t)number;
    }
    return true;
}

static bool read_members(json_t *root, struct cursor cursor, struct imported_keys *keys,
                         struct error *error)
{
    if (!json_is_object(root))
        return failure(error, "line 1: not an object that maps key IDs to keys");
    const char *id;
    json_t *entry;
    json_object_foreach (root, id, entry) {
        const unsigned line = next_member_line(&cursor);
        struct imported_key key = {.line = line};
        const bool good = read_key(id, entry, &key, error) && import_append(keys, &key, error);
        explicit_bzero(&key, sizeof(key));
        if (!good)
            return failure_in(error, "line %u", line);
    }
    return true;
}

bool import_op25(char *text, struct imported_keys *keys, struct error *error)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, wipe_what_jansson_frees);
    const struct cursor start = {.at = text, .line = 1};
    blank_trailing_commas(start);

    json_error_t problem;
    json_t *root = json_loads(text, JSON_REJECT_DUPLICATES, &problem);
    if (!root) {
        /* What jansson quotes after "near" may be part of a key. */
        const char *quote = strstr(problem.text, " near ");
        return failure(error, "line %d: bad JSON: %.*s", problem.line,
                       (int)(quote ? (size_t)(quote - problem.text) : strlen(problem.text)),
                       problem.text);
    }
    const bool read = read_members(root, start, keys, error);
    json_decref(root);
    return read;
}
