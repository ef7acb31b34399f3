/* [import NAME]: another tool's key file, whose keys become [p25] sections. */
#include "keys/import/import.h"

#include <limits.h>
#include <stdio.h>

#include "base/file.h"
#include "base/log.h"
#include "base/text.h"
#include "lib/control/config/keys.h"

enum { PASSWORD_MAX = 256, IMPORT_SECTION_NAME_MAX = 40 };

struct import_config {
    char file[PATH_MAX];
    enum key_file_format format;
    char password[PASSWORD_MAX];
    bool short_keys_are_des;
};

/* "NAME/sln5", "NAME/sln5/2" in a keyset, and else "NAME/0x2b17" or "NAME/0x2b17/des". */
static void name_key(const char *prefix, const struct imported_key *key, char name[CALL_NAME_MAX])
{
    const int used = snprintf(name, CALL_NAME_MAX, "%.*s/", IMPORT_SECTION_NAME_MAX, prefix);
    const size_t room = CALL_NAME_MAX - used;
    if (!key->has_sln || !key->sln)
        snprintf(name + used, room, "0x%04x%s", key->id, key->algorithm == P25_DES ? "/des" : "");
    else if (key->keyset)
        snprintf(name + used, room, "sln%u/%u", key->sln, key->keyset);
    else
        snprintf(name + used, room, "sln%u", key->sln);
}

static bool set_number(struct section *section, const char *setting, unsigned number,
                       struct error *error)
{
    char text[16];
    snprintf(text, sizeof(text), "%u", number);
    return section_set(section, setting, text, section->line, error);
}

static bool fill_section(struct section *section, const struct imported_key *key,
                         struct error *error)
{
    char hex[2 * IMPORT_KEY_MAX + 1];
    text_to_hex(key->key, key->size, hex);
    const bool keyed = section_set(section, "key", hex, key->line, error);
    explicit_bzero(hex, sizeof(hex));
    const bool located = key->has_sln && key->sln;
    return keyed && set_number(section, "id", key->id, error) &&
           section_set(section, "algorithm", key->algorithm == P25_DES ? "des" : "aes-256",
                       key->line, error) &&
           (!located || set_number(section, "sln", key->sln, error)) &&
           (!located || !key->keyset || set_number(section, "keyset", key->keyset, error)) &&
           section_finish(section, error);
}

static bool add_key(const struct section *import, const struct imported_key *key,
                    struct config *config, struct error *error)
{
    const char *file = ((const struct import_config *)import->values)->file;
    char name[CALL_NAME_MAX];
    name_key(import->name, key, name);
    struct section *section = section_create(&p25_section, name, file, key->line, error);
    bool good = section && fill_section(section, key, error);
    /* Files often list one key twice. */
    const struct section *earlier = config_find(config, &p25_section, name);
    if (good && (!earlier || section_difference(earlier, section)))
        good = config_add(config, section, error);
    section_release(section);
    return good;
}

static bool import_expand(const struct section *section, struct config *config, struct error *error)
{
    const struct import_config *import = section->values;
    const struct import_options options = {
        .format = import->format,
        .password = *import->password ? import->password : NULL,
        .short_key_algorithm = import->short_keys_are_des ? P25_DES : 0,
    };
    if (strlen(section->name) > IMPORT_SECTION_NAME_MAX)
        return section_failure(section, NULL, error, "this name may have at most %d bytes",
                               IMPORT_SECTION_NAME_MAX);
    struct imported_keys keys;
    if (!file_check_private(import->file, error) ||
        !key_import_file(import->file, &options, &keys, error)) {
        section_blame(section, "file", error);
        return false;
    }
    bool good = true;
    size_t skipped = 0;
    for (const struct imported_key *key = keys.keys; good && key < keys.keys + keys.count; key++) {
        if (key->is_kek || (key->algorithm != P25_DES && key->algorithm != P25_AES_256))
            skipped++;
        else
            good = add_key(section, key, config, error);
    }
    if (good && skipped)
        log_warning("%s: left out %zu of %zu keys, which are not AES-256 or DES voice keys",
                    import->file, skipped, keys.count);
    import_clear_keys(&keys);
    return good;
}

#define IMPORT(name, parser, member) SETTING(name, parser, struct import_config, member)

static const struct setting import_settings[] = {
    {IMPORT("file", parse_path, file), .required = true},
    {IMPORT("format", parse_choice, format), CHOICES("auto", "ekc", "op25", "dsd")},
    {IMPORT("password", parse_text, password), .secret = true},
    {IMPORT("short_keys", parse_choice, short_keys_are_des), CHOICES("refuse", "des")},
    {0},
};

const struct section_type import_section = {
    .kind = "import",
    .named = true,
    .in_key_file = true,
    .size = sizeof(struct import_config),
    .settings = import_settings,
    .expand = import_expand,
};
