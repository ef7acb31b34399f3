/* Identity keys in the stored state. */
#include "base/memory.h"
#include "base/secret.h"
#include "lib/control/keys/kms/private.h"

enum { SAVED_AUTHORITY_MAX = 65536 };

static const struct kms_peer *client_of(const struct kms_service *keys, const char *kms_uri)
{
    for (size_t i = 0; i < keys->peer_count; i++)
        if (keys->peers[i].client && !strcmp(keys->peers[i].config->uri, kms_uri))
            return &keys->peers[i];
    return NULL;
}

/* What a file gave is not stored, so that removing the file ends the trust in it. */
static bool came_from_a_client(const struct kms_service *keys,
                               const struct kms_certificate *certificate)
{
    if (client_of(keys, certificate->kms_uri))
        return true;
    bool has_client = false;
    for (size_t i = 0; i < keys->peer_count; i++)
        has_client |= keys->peers[i].client != NULL;
    return has_client && certificate->external &&
           !text_list_has(&keys->saved_uris, certificate->kms_uri);
}

static void store_certificate(struct state *state, const struct kms_certificate *certificate)
{
    state_write(state, "INSERT INTO kms_certificates VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
                STATE_TEXT(certificate->kms_uri), STATE_TEXT(certificate->cert_uri),
                STATE_INTEGER(certificate->external), STATE_INTEGER(certificate->security_gateway),
                STATE_INTEGER(certificate->revoked), STATE_INTEGER(certificate->valid_from),
                STATE_INTEGER(certificate->valid_to), STATE_INTEGER(certificate->key_period),
                STATE_INTEGER(certificate->key_offset),
                STATE_OCTETS(certificate->sakke_public, SAKKE_POINT_SIZE),
                STATE_OCTETS(certificate->eccsi_public, ECCSI_POINT_SIZE));
}

/* Each set costs tens of milliseconds at start-up, so those of long ago are left to be fetched
 * again if a message needs them. */
static bool is_worth_storing(const struct kms_service *keys, const struct kms_key_set *set)
{
    const int64_t now = time(NULL);
    struct kms_certificate certificate;
    struct error ignored;
    return client_of(keys, set->kms_uri) &&
           key_ring_certificate(keys->ring, set->kms_uri, now, &certificate, &ignored) &&
           set->period_number + 1 >= identity_period_number(&certificate, now);
}

void kms_store_ring(struct kms_service *keys)
{
    struct state *state = keys->state;
    struct kms_keys held;
    struct error error;
    if (!state || !key_ring_snapshot(keys->ring, true, &held, &error))
        return;
    state_begin(state);
    state_write_values(state, "DELETE FROM kms_certificates", NULL, 0);
    state_write_values(state, "DELETE FROM kms_key_sets", NULL, 0);
    for (size_t i = 0; i < held.certificate_count; i++)
        if (came_from_a_client(keys, &held.certificates[i]))
            store_certificate(state, &held.certificates[i]);
    for (const struct kms_key_set *set = held.sets; set < held.sets + held.set_count; set++)
        if (is_worth_storing(keys, set))
            state_write(state, "INSERT INTO kms_key_sets VALUES (?, ?, ?, ?, ?, ?, ?)",
                        STATE_TEXT(set->kms_uri), STATE_TEXT(set->user_uri),
                        STATE_INTEGER(set->period_number), STATE_INTEGER(set->revoked),
                        STATE_SECRET(set->rsk, sizeof(set->rsk), set->user_uri),
                        STATE_SECRET(set->ssk, sizeof(set->ssk), set->user_uri),
                        STATE_OCTETS(set->pvt, sizeof(set->pvt)));
    state_end(state);
    identity_clear_kms_keys(&held);
}

static void restore(struct kms_service *keys, const struct kms_keys *one)
{
    struct error error;
    if (!key_ring_add(keys->ring, one, &error))
        log_warning("a stored identity key is left out: %s", error.text);
}

static void restore_certificate(void *context, const struct state_row *row)
{
    struct kms_service *keys = context;
    struct kms_certificate certificate = {
        .external = state_integer(row, 2),
        .security_gateway = state_integer(row, 3),
        .revoked = state_integer(row, 4),
        .valid_from = state_integer(row, 5),
        .valid_to = state_integer(row, 6),
        .key_period = state_integer(row, 7),
        .key_offset = state_integer(row, 8),
    };
    snprintf(certificate.kms_uri, IDENTITY_URI_MAX, "%s", state_text(row, 0));
    snprintf(certificate.cert_uri, IDENTITY_URI_MAX, "%s", state_text(row, 1));
    state_octets(row, 9, certificate.sakke_public, SAKKE_POINT_SIZE);
    state_octets(row, 10, certificate.eccsi_public, ECCSI_POINT_SIZE);
    const struct kms_peer *peer = client_of(keys, certificate.kms_uri);
    certificate.quirks = peer ? peer->config->quirks : 0;
    if (came_from_a_client(keys, &certificate))
        restore(keys, &(struct kms_keys){.certificates = &certificate, .certificate_count = 1});
}

static void restore_set(void *context, const struct state_row *row)
{
    struct kms_key_set set = {
        .period_number = state_integer(row, 2),
        .revoked = state_integer(row, 3),
    };
    snprintf(set.kms_uri, IDENTITY_URI_MAX, "%s", state_text(row, 0));
    snprintf(set.user_uri, IDENTITY_URI_MAX, "%s", state_text(row, 1));
    state_secret(row, 4, set.user_uri, set.rsk, sizeof(set.rsk));
    state_secret(row, 5, set.user_uri, set.ssk, sizeof(set.ssk));
    state_octets(row, 6, set.pvt, sizeof(set.pvt));
    if (is_worth_storing(context, &set))
        restore(context, &(struct kms_keys){.sets = &set, .set_count = 1});
    explicit_bzero(&set, sizeof(set));
}

bool kms_restore_ring(struct kms_service *keys, struct error *error)
{
    return state_read(keys->state, "SELECT * FROM kms_certificates ORDER BY rowid",
                      restore_certificate, keys, error) &&
           state_read(keys->state, "SELECT * FROM kms_key_sets", restore_set, keys, error);
}

static void store_shared_key(const struct kms_peer *peer, const char *purpose,
                             const struct kms_shared_key *configured,
                             const struct kms_shared_key *current)
{
    const char *uri = peer->config->uri;
    if (memcmp(configured->key, current->key, sizeof(current->key)) != 0)
        state_write(peer->keys->state, "REPLACE INTO kms_shared_keys VALUES (?, ?, ?, ?, ?)",
                    STATE_TEXT(uri), STATE_TEXT(purpose), STATE_TEXT(current->name),
                    STATE_SECRET(configured->key, sizeof(configured->key), uri),
                    STATE_SECRET(current->key, sizeof(current->key), uri));
}

void kms_store_protection(const struct kms_peer *peer)
{
    const struct kms_protection *configured = &peer->config->protection;
    struct kms_protection current;
    kms_client_protection(peer->client, &current);
    store_shared_key(peer, "transport", &configured->transport, &current.transport);
    store_shared_key(peer, "integrity", &configured->integrity, &current.integrity);
    explicit_bzero(&current, sizeof(current));
}

struct stored_secrets {
    const char *kms_uri;
    void *out;
    ptrdiff_t size;
};

/* Once the operator has put another key in the file, that one counts. */
static void restore_shared_key(void *context, const struct state_row *row)
{
    const struct stored_secrets *wanted = context;
    struct kms_protection *protection = wanted->out;
    struct kms_shared_key *key =
        !strcmp(state_text(row, 1), "transport") ? &protection->transport : &protection->integrity;
    struct kms_shared_key replaced, stored = {.present = true};
    snprintf(stored.name, sizeof(stored.name), "%s", state_text(row, 2));
    if (state_secret(row, 3, wanted->kms_uri, replaced.key, KMS_SHARED_KEY_SIZE) > 0 &&
        state_secret(row, 4, wanted->kms_uri, stored.key, KMS_SHARED_KEY_SIZE) > 0 &&
        !memcmp(replaced.key, key->key, KMS_SHARED_KEY_SIZE))
        *key = stored;
    explicit_bzero(&replaced, sizeof(replaced));
    explicit_bzero(&stored, sizeof(stored));
}

bool kms_restore_protection(const struct kms_peer *peer, struct kms_protection *protection,
                            struct error *error)
{
    struct stored_secrets wanted = {.kms_uri = peer->config->uri, .out = protection};
    return state_read(peer->keys->state, "SELECT * FROM kms_shared_keys", restore_shared_key,
                      &wanted, error);
}

static void find_authority(void *context, const struct state_row *row)
{
    struct stored_secrets *wanted = context;
    if (!strcmp(state_text(row, 0), wanted->kms_uri))
        wanted->size = state_secret(row, 1, wanted->kms_uri, wanted->out, SAVED_AUTHORITY_MAX);
}

/* Its certificate must not get out before its secrets are safe. */
static struct kms_authority *create_authority(struct state *state,
                                              const struct kms_authority_settings *settings,
                                              struct error *error)
{
    struct kms_authority *authority = kms_authority_new(settings, error);
    if (!authority)
        return NULL;
    size_t size;
    char *saved = kms_authority_save(authority, &size);
    state_write(state, "INSERT INTO kms_authorities VALUES (?, ?)", STATE_TEXT(settings->kms_uri),
                STATE_SECRET(saved, size, settings->kms_uri));
    secret_release(saved);
    if (state_flush(state, error))
        return authority;
    kms_authority_free(authority);
    return NULL;
}

struct kms_authority *kms_stored_authority(struct state *state,
                                           const struct kms_authority_settings *settings,
                                           struct error *error)
{
    struct stored_secrets wanted = {settings->kms_uri, memory_zeroed(SAVED_AUTHORITY_MAX), 0};
    struct kms_authority *authority = NULL;
    if (state_read(state, "SELECT * FROM kms_authorities", find_authority, &wanted, error)) {
        if (wanted.size < 0)
            error_set(error, "its stored master secrets are damaged");
        else
            authority = wanted.size ? kms_authority_load(wanted.out, wanted.size, error)
                                    : create_authority(state, settings, error);
    }
    secret_release(wanted.out);
    return authority;
}
