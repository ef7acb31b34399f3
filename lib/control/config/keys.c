#include "lib/control/config/keys.h"

#include <stdio.h>
#include <strings.h>

#include "base/text.h"

enum { DES_KEY_SIZE = 8, AES_256_KEY_SIZE = 32, MC_RAND_MIN = 16 };

#define SLN_PREFIX "sln:"

const struct section_type *const key_sections[KEY_KIND_COUNT] = {
    [KEY_GMK] = &gmk_section,
    [KEY_P25] = &p25_section,
    [KEY_SRTP] = &srtp_section,
    [KEY_SPK] = &spk_section,
};

static bool is_sln(const char *name)
{
    return !strncmp(name, SLN_PREFIX, strlen(SLN_PREFIX));
}

void config_hand_over_keys(struct config *config, struct config *heir)
{
    for (enum key_kind kind = 0; kind < KEY_KIND_COUNT; kind++)
        config_hand_over(config, key_sections[kind], heir);
    config_hand_over(config, &import_section, heir);
}

bool config_has_key(const struct config *config, const struct section_type *type, const char *name)
{
    uint64_t sln;
    if (type != &p25_section || !is_sln(name))
        return config_find(config, type, name) != NULL;
    return text_to_number(name + strlen(SLN_PREFIX), UINT16_MAX, &sln) &&
           config_has_number(config, type, (uint16_t)sln);
}

static uint16_t sln_of(const struct section *section)
{
    return ((const struct key_config *)section->values)->link.p25.sln;
}

/* `crossbandctl key remove` goes by the name alone. */
static bool check_name_is_unique(const struct section *section, const struct config *config,
                                 struct error *error)
{
    for (enum key_kind kind = 0; kind < KEY_KIND_COUNT; kind++) {
        const struct section *other = config_find(config, key_sections[kind], section->name);
        if (other && other != section && other->line <= section->line)
            return section_failure(section, NULL, error, "the [%s] on line %u has the same name",
                                   other->type->kind, other->line);
    }
    return true;
}

static void fill_mc_key(struct mc_key *material, const struct key_config *key)
{
    memcpy(material->key, key->key.value, MC_KEY_SIZE);
    memcpy(material->rand, key->rand.value, key->rand.size);
    material->rand_size = key->rand.size;
}

static bool gmk_finish(struct section *section, struct error *error)
{
    struct key_config *key = section->values;
    snprintf(key->gmk.name, sizeof(key->gmk.name), "%s", section->name);
    fill_mc_key(&key->gmk.material, key);
    for (size_t i = 0; i < key->groups.count; i++)
        if (strcmp(key->groups.items[i], EVERY_GROUP) != 0 && !strchr(key->groups.items[i], ':'))
            return section_failure(section, "groups", error,
                                   "expected MCPTT IDs such as sip:fire@mc.example, or *");
    return !section_text(section, "expiry") || key->gmk.expiry > key->gmk.activation ||
           section_failure(section, "expiry", error, "is not after the activation");
}

static bool name_link_key(struct section *section, enum key_kind kind, struct error *error)
{
    struct link_key *link = &((struct key_config *)section->values)->link;
    snprintf(link->name, sizeof(link->name), "%s", section->name);
    link->kind = kind;
    return (strcasecmp(link->name, "clear") != 0 && !is_sln(link->name)) ||
           section_failure(section, NULL, error, "to a group, this name means something else");
}

static bool parse_algorithm(const struct section *section, const struct setting *setting,
                            const char *text, void *field, struct error *error)
{
    if (!parse_choice(section, setting, text, field, error))
        return false;
    *(uint8_t *)field = *(uint8_t *)field ? P25_DES : P25_AES_256;
    return true;
}

static bool p25_finish(struct section *section, struct error *error)
{
    struct key_config *key = section->values;
    struct p25_key *p25 = &key->link.p25;
    const int size = p25->algorithm == P25_DES ? DES_KEY_SIZE : AES_256_KEY_SIZE;
    if (key->key.size != size)
        return section_failure(section, "key", error, "this algorithm needs %d hex digits, not %d",
                               2 * size, 2 * key->key.size);
    memcpy(p25->key, key->key.value, size);
    return (!p25->keyset || section_require(section, "sln", "a keyset needs it", error)) &&
           name_link_key(section, KEY_P25, error);
}

static bool fill_master(const struct section *section, const char *setting,
                        const struct octets *key, const struct octets *salt,
                        struct srtp_master *master, struct error *error)
{
    const enum srtp_suite suite = ((const struct key_config *)section->values)->link.srtp.suite;
    const int size = suite == SRTP_AES_128_GCM ? SRTP_GCM_SALT_SIZE : SRTP_CM_SALT_SIZE;
    memcpy(master->key, key->value, SRTP_KEY_SIZE);
    memcpy(master->salt, salt->value, salt->size);
    return salt->size == size || section_failure(section, setting, error, "%s needs %d hex digits",
                                                 srtp_suite_names[suite], 2 * size);
}

static bool srtp_finish(struct section *section, struct error *error)
{
    struct key_config *key = section->values;
    struct srtp_link_key *srtp = &key->link.srtp;
    return fill_master(section, "send_salt", &key->key, &key->salt, &srtp->send, error) &&
           fill_master(section, "receive_salt", &key->receive_key, &key->receive_salt,
                       &srtp->receive, error) &&
           name_link_key(section, KEY_SRTP, error);
}

static bool spk_finish(struct section *section, struct error *error)
{
    struct key_config *key = section->values;
    fill_mc_key(&key->link.spk, key);
    return name_link_key(section, KEY_SPK, error);
}

static void release_key(void *values)
{
    text_list_free(&((struct key_config *)values)->groups);
}

#define KEY(name, parser, member) SETTING(name, parser, struct key_config, member)
#define SECRET(name, member, least, most)                                                          \
    KEY(name, parse_octets, member), .min = (least), .max = (most), .required = true, .secret = true

static const struct setting gmk_settings[] = {
    {KEY("groups", parse_list, groups), .required = true},
    {KEY("id", parse_number, gmk.material.id), .max = UINT32_MAX, .required = true},
    {SECRET("key", key, MC_KEY_SIZE, MC_KEY_SIZE)},
    {SECRET("rand", rand, MC_RAND_MIN, MC_RAND_MAX)},
    {KEY("activation", parse_time, gmk.activation)},
    {KEY("expiry", parse_time, gmk.expiry)},
    {0},
};

static const struct setting p25_settings[] = {
    {KEY("algorithm", parse_algorithm, link.p25.algorithm), CHOICES("aes-256", "des"),
     .required = true},
    {KEY("id", parse_number, link.p25.id), .max = UINT16_MAX, .required = true},
    {SECRET("key", key, DES_KEY_SIZE, AES_256_KEY_SIZE)},
    {KEY("sln", parse_number, link.p25.sln), .min = 1, .max = UINT16_MAX},
    {KEY("keyset", parse_number, link.p25.keyset), .min = 1, .max = UINT8_MAX},
    {0},
};

static const struct setting srtp_settings[] = {
    {KEY("suite", parse_choice, link.srtp.suite), CHOICES_FROM(srtp_suite_names)},
    {SECRET("send_key", key, SRTP_KEY_SIZE, SRTP_KEY_SIZE)},
    {SECRET("send_salt", salt, SRTP_GCM_SALT_SIZE, SRTP_CM_SALT_SIZE)},
    {SECRET("receive_key", receive_key, SRTP_KEY_SIZE, SRTP_KEY_SIZE)},
    {SECRET("receive_salt", receive_salt, SRTP_GCM_SALT_SIZE, SRTP_CM_SALT_SIZE)},
    {0},
};

static const struct setting spk_settings[] = {
    {KEY("id", parse_number, link.spk.id), .max = UINT32_MAX, .required = true},
    {SECRET("key", key, MC_KEY_SIZE, MC_KEY_SIZE)},
    {SECRET("rand", rand, MC_RAND_MIN, MC_RAND_MAX)},
    {0},
};

#define KEY_SECTION(name, numbering)                                                               \
    const struct section_type name##_section = {                                                   \
        .kind = #name,                                                                             \
        .named = true,                                                                             \
        .in_key_file = true,                                                                       \
        .size = sizeof(struct key_config),                                                         \
        .settings = name##_settings,                                                               \
        .finish = name##_finish,                                                                   \
        .check = check_name_is_unique,                                                             \
        .number = (numbering),                                                                     \
        .release = release_key,                                                                    \
    }

KEY_SECTION(gmk, NULL);
KEY_SECTION(p25, sln_of);
KEY_SECTION(srtp, NULL);
KEY_SECTION(spk, NULL);
