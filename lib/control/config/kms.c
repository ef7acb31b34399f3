#include "lib/control/config/kms.h"

#include <glob.h>

#include "base/file.h"
#include "base/memory.h"
#include "base/secret.h"
#include "keys/kms/saved.h"
#include "lib/control/config/node.h"
#include "lib/control/store/seal.h"

const char *config_kms_uri(const struct config *config, const char *name)
{
    const struct section *section = config_find(config, &kms_section, name);
    return section ? ((const struct kms_config *)section->values)->uri : NULL;
}

static void kms_defaults(struct section *section)
{
    ((struct kms_config *)section->values)->redirects.follow = true;
}

static bool read_shared_key(const struct section *section, const char *setting,
                            const char *name_setting, const struct shared_key_config *given,
                            struct kms_shared_key *key, struct error *error)
{
    if (!*given->file)
        return true;
    struct seal_key read;
    if (!seal_key_read(given->file, &read, error)) {
        section_blame(section, setting, error);
        return false;
    }
    key->present = true;
    memcpy(key->name, given->name, sizeof(key->name));
    memcpy(key->key, read.octets, sizeof(key->key));
    explicit_bzero(&read, sizeof(read));
    return section_require(section, name_setting, "documents name the key by it", error);
}

static bool find_saved(const struct section *section, glob_t *found, struct error *error)
{
    const struct text_list *saved = &((const struct kms_config *)section->values)->saved;
    for (size_t i = 0; i < saved->count; i++) {
        char pattern[PATH_MAX];
        if (!parse_path(section, &(struct setting){.size = sizeof(pattern)}, saved->items[i],
                        pattern, error))
            return false;
        glob(pattern, GLOB_NOMAGIC | (found->gl_pathv ? GLOB_APPEND : 0), NULL, found);
    }
    return found->gl_pathc || failure(error, "no file matches");
}

/* Certificates are public. A file with a key set is not, and every one of those names this. */
static bool check_privacy(const char *path, struct error *error)
{
    size_t size;
    char *text = file_read_text(path, KMS_RESPONSE_MAX, &size, error);
    if (!text)
        return false;
    const bool secret = strstr(text, "KmsKeySet");
    secret_free(text, size);
    return !secret || file_check_private(path, error);
}

/* Through a ring of their own, so that a bad file is refused with the configuration. */
static bool load_saved(const struct section *section, struct error *error)
{
    struct kms_config *kms = section->values;
    const struct kms_trust trust = {.protection = kms->protection, .quirks = kms->quirks};
    struct key_ring *ring = memory_checked(key_ring_new());
    glob_t found = {0};
    bool good = find_saved(section, &found, error);
    for (size_t i = 0; good && i < found.gl_pathc; i++)
        good = check_privacy(found.gl_pathv[i], error);
    good =
        good &&
        kms_load_saved(ring, (const char *const *)found.gl_pathv, found.gl_pathc, &trust, error) &&
        key_ring_snapshot(ring, true, &kms->saved_keys, error);
    globfree(&found);
    key_ring_free(ring);
    if (!good)
        section_blame(section, "saved", error);
    return good;
}

static bool kms_finish(struct section *section, struct error *error)
{
    struct kms_config *kms = section->values;
    if (kms->own && (*kms->url || kms->saved.count))
        return section_failure(section, "own", error, "our own KMS has no url and no saved files");
    if (!kms->own && (*kms->secrets || *kms->export_path || kms->key_period))
        return section_failure(section, NULL, error,
                               "secrets, export and key_period are for a KMS with own = yes");
    kms->protection.derived = kms->derived_keys;
    return access_check(section, &kms->access, error) &&
           read_shared_key(section, "transport_key_file", "transport_key_id", &kms->transport,
                           &kms->protection.transport, error) &&
           read_shared_key(section, "integrity_key_file", "integrity_key_id", &kms->integrity,
                           &kms->protection.integrity, error) &&
           (!kms->saved.count || load_saved(section, error));
}

/* A section with no keys of its own names a KMS whose certificate another one's cache brings. */
static bool check_source(const struct section *section, const struct config *config,
                         struct error *error)
{
    const struct kms_config *kms = section->values;
    bool has_client = false, has_certificate = kms->own;
    const struct section_list all = config_sections(config, &kms_section);
    for (size_t i = 0; i < all.count; i++) {
        const struct kms_config *other = all.items[i]->values;
        if (all.items[i]->line < section->line && !strcmp(other->uri, kms->uri))
            return section_failure(section, "uri", error, "[kms %s] has it too",
                                   all.items[i]->name);
        has_client |= *other->url != '\0';
        for (size_t j = 0; j < other->saved_keys.certificate_count; j++)
            has_certificate |= !strcmp(other->saved_keys.certificates[j].kms_uri, kms->uri);
    }
    return has_client || has_certificate ||
           section_failure(section, "uri", error,
                           "nothing gives this KMS's certificate: set url, saved or own");
}

static bool kms_check(const struct section *section, const struct config *config,
                      struct error *error)
{
    struct kms_config *kms = section->values;
    const struct node_config *node = config_node(config);
    if (kms->own && !*kms->secrets && !*node->state)
        return section_failure(section, "own", error,
                               "its master secrets need a home: set [node] state, or secrets");
    if (*kms->url && !kms->users.count)
        text_list_add(&kms->users, node->identity);
    for (size_t i = 0; i < kms->users.count; i++)
        if (!identity_check_uri(kms->users.items[i], error)) {
            section_blame(section, "users", error);
            return false;
        }
    for (size_t i = 0; !*kms->url && i < kms->saved_keys.set_count; i++)
        text_list_add(&kms->users, kms->saved_keys.sets[i].user_uri);
    return check_source(section, config, error);
}

static void kms_release(void *values)
{
    struct kms_config *kms = values;
    text_list_free(&kms->users);
    text_list_free(&kms->saved);
    identity_clear_kms_keys(&kms->saved_keys);
}

#define KMS(name, parser, member) SETTING(name, parser, struct kms_config, member)

static const struct setting kms_settings[] = {
    {KMS("uri", parse_text, uri), .required = true},
    {KMS("users", parse_list, users)},
    {KMS("quirks", access_parse_quirks, quirks)},
    {KMS("url", access_parse_https_url, url)},
    ACCESS_SETTINGS(struct kms_config),
    {KMS("transport_key_file", parse_path, transport.file)},
    {KMS("transport_key_id", parse_text, transport.name)},
    {KMS("integrity_key_file", parse_path, integrity.file)},
    {KMS("integrity_key_id", parse_text, integrity.name)},
    {KMS("derived_keys", parse_flag, derived_keys)},
    {KMS("refresh", parse_duration, refresh), .min = SECOND, .max = 30 * DAY},
    {KMS("fetch_ahead", parse_duration, lead), .min = SECOND, .max = 365 * DAY},
    {KMS("redirect_follow", parse_flag, redirects.follow)},
    {KMS("redirect_require_signature", parse_flag, redirects.require_signature)},
    {KMS("redirect_report", parse_flag, redirects.report)},
    {KMS("redirect_fetch_certificates", parse_flag, redirects.fetch_certificates)},
    {KMS("redirect_await_approval", parse_flag, redirects.await_approval)},
    {KMS("saved", parse_list, saved)},
    {KMS("own", parse_flag, own)},
    {KMS("secrets", parse_path, secrets)},
    {KMS("export", parse_path, export_path)},
    {KMS("key_period", parse_duration, key_period), .min = 60 * SECOND, .max = 3650 * DAY},
    {0},
};

/* Not `fixed`, because `users` may be filled from the files: the service refuses other changes. */
const struct section_type kms_section = {
    .kind = "kms",
    .named = true,
    .size = sizeof(struct kms_config),
    .settings = kms_settings,
    .defaults = kms_defaults,
    .finish = kms_finish,
    .check = kms_check,
    .release = kms_release,
};
