#include "keys/import/formats.h"

#include <stdlib.h>
#include <string.h>

#include "base/file.h"
#include "base/secret.h"

void import_clear_keys(struct imported_keys *keys)
{
    secret_release(keys->keys);
    *keys = (struct imported_keys){0};
}

size_t import_key_size(uint8_t algorithm)
{
    return algorithm == P25_AES_256 ? 32 : algorithm == P25_DES ? 8 : 0;
}

bool import_append(struct imported_keys *keys, const struct imported_key *key, struct error *error)
{
    const size_t wanted = import_key_size(key->algorithm);
    if (key->size == 0)
        return failure(error, "the key is empty");
    if (wanted && key->size != wanted)
        return failure(error, "a key of algorithm 0x%02x has %zu octets, and this one has %u",
                       key->algorithm, wanted, key->size);
    if (keys->count == IMPORT_KEY_LIMIT)
        return failure(error, "more than %d keys", IMPORT_KEY_LIMIT);
    struct imported_key *room = secret_resize(keys->keys, (keys->count + 1) * sizeof(*room));
    if (!room)
        return failure(error, "out of memory");
    keys->keys = room;
    room[keys->count++] = *key;
    return true;
}

static uint64_t name_of(const struct imported_key *key)
{
    return (uint64_t)key->is_kek << 32 | (uint64_t)key->keyset << 24 | key->algorithm << 16 |
           key->id;
}

static int compare_places(const void *a, const void *b, void *list)
{
    const struct imported_key *keys = list;
    const uint32_t i = *(const uint32_t *)a, j = *(const uint32_t *)b;
    const uint64_t first = name_of(&keys[i]), second = name_of(&keys[j]);
    return first != second ? (first > second) - (first < second) : (i > j) - (i < j);
}

/* Sorts places rather than keys, so that qsort leaves no copy of a key behind. */
static bool check_distinct(const struct imported_keys *keys, const char *unit, struct error *error)
{
    uint32_t *places = malloc(keys->count * sizeof(*places));
    if (!places)
        return failure(error, "out of memory");
    for (size_t i = 0; i < keys->count; i++)
        places[i] = i;
    qsort_r(places, keys->count, sizeof(*places), compare_places, keys->keys);
    bool distinct = true;
    for (size_t i = 1; distinct && i < keys->count; i++) {
        const struct imported_key *a = &keys->keys[places[i - 1]], *b = &keys->keys[places[i]];
        distinct = name_of(a) != name_of(b) ||
                   (a->size == b->size && memcmp(a->key, b->key, a->size) == 0) ||
                   failure(error, "%s %u: key ID 0x%04x has another key at %s %u", unit, b->line,
                           b->id, unit, a->line);
    }
    free(places);
    return distinct;
}

static bool import_text(const uint8_t *saved, size_t size, const struct import_options *options,
                        struct imported_keys *keys, struct error *error)
{
    size_t text_size;
    char *text = file_text_from_saved(saved, size, &text_size, error);
    if (!text)
        return false;
    const char first = text[strspn(text, " \t\n")];
    const bool is_json = options->format == KEY_FILE_DETECT ? first == '{' || first == '['
                                                            : options->format == KEY_FILE_OP25;
    const bool read = is_json ? import_op25(text, keys, error)
                              : import_dsd(text, options->short_key_algorithm, keys, error);
    secret_release(text);
    return read;
}

bool key_import(const uint8_t *saved, size_t size, const struct import_options *options,
                struct imported_keys *keys, struct error *error)
{
    *keys = (struct imported_keys){0};
    if (size > IMPORT_FILE_MAX)
        return failure(error, "larger than the limit of %d bytes", IMPORT_FILE_MAX);
    const bool is_ekc = options->format == KEY_FILE_DETECT ? import_is_ekc(saved, size)
                                                           : options->format == KEY_FILE_EKC;
    const bool read = is_ekc ? import_ekc(saved, size, options->password, keys, error)
                             : import_text(saved, size, options, keys, error);
    if (read && (keys->count || failure(error, "it holds no keys")) &&
        check_distinct(keys, is_ekc ? "key" : "line", error))
        return true;
    import_clear_keys(keys);
    return false;
}

bool key_import_file(const char *path, const struct import_options *options,
                     struct imported_keys *keys, struct error *error)
{
    size_t size;
    *keys = (struct imported_keys){0};
    uint8_t *saved = file_read(path, IMPORT_FILE_MAX, &size, error);
    if (!saved)
        return false;
    const bool read = key_import(saved, size, options, keys, error);
    secret_free(saved, size);
    return read || failure_in(error, "%s", path);
}
