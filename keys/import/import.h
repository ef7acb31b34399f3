/* P25 keys from other tools' files: KFDtool's .ekc container, op25's keys.json and the hex CSV of
 * dsd-fme and dsd-neo. Any thread but a worker may import; an .ekc takes a tenth of a second. */
#pragma once

#include <stddef.h>
#include <stdint.h>

#include "base/error.h"
#include "keys/table/group.h"

enum {
    IMPORT_FILE_MAX = 16 << 20,
    IMPORT_KEY_LIMIT = 65536,
    IMPORT_NAME_MAX = 128, /* with the terminator; longer names are cut */
    IMPORT_KEY_MAX = 32,
};

enum key_file_format { KEY_FILE_DETECT, KEY_FILE_EKC, KEY_FILE_OP25, KEY_FILE_DSD };

struct imported_key {
    uint8_t algorithm; /* any ALGID, not only one of enum p25_algorithm */
    uint16_t id;
    bool has_sln; /* only an .ekc has SLNs, keysets, names and KEKs */
    uint16_t sln;
    uint8_t keyset; /* 0 for whichever is active */
    bool is_kek;    /* it wraps other keys, and is not for voice */
    char name[IMPORT_NAME_MAX];
    unsigned line; /* in the file, or of an .ekc the key's place in it, from 1 */
    uint8_t size;  /* right for the algorithm, if that is DES or AES-256 */
    uint8_t key[IMPORT_KEY_MAX];
};

struct imported_keys {
    struct imported_key *keys;
    size_t count;
};

struct import_options {
    enum key_file_format format;
    const char *password; /* of an .ekc, in UTF-8 */
    /* A CSV names no algorithm. Four values are AES-256; one is of this algorithm, or refused if
     * this is 0. */
    uint8_t short_key_algorithm;
};

/* All of the keys or, on failure, none. Errors name the line and never show key material. Two
 * different keys under one algorithm and ID, in the same keyset, are an error. Whether others can
 * read the file is for the caller to check. */
bool key_import_file(const char *path, const struct import_options *options,
                     struct imported_keys *keys, struct error *error);
bool key_import(const uint8_t *saved, size_t size, const struct import_options *options,
                struct imported_keys *keys, struct error *error);

/* Wipes and frees the list. */
void import_clear_keys(struct imported_keys *keys);
