#include "keys/mikey/key.h"

#include <string.h>

#include "base/secret.h"

const char *mikey_type_name(unsigned type)
{
    static const char *const names[MIKEY_KEY_TYPES] = {"GMK",  "PCK",   "CSK",  "SPK",
                                                       "MKFC", "MSCCK", "MuSiK"};
    return type < MIKEY_KEY_TYPES ? names[type] : "key of no defined purpose";
}

void mikey_key_generate(struct mikey_key *key, enum mikey_key_type type)
{
    *key = (struct mikey_key){.material.rand_size = 16, .roc_rate = mikey_default_roc_rate(type)};
    struct mc_key *material = &key->material;
    secret_random(material->key, sizeof(material->key));
    secret_random(material->rand, material->rand_size);
    secret_random(&material->id, sizeof(material->id));
    material->id = (uint32_t)type << 28 | material->id >> 4;
}

void mikey_key_clear(struct mikey_key *key)
{
    secret_release(key->storage);
    explicit_bzero(key, sizeof(*key));
}
