#include "keys/kms/authority.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "base/file.h"
#include "base/secret.h"
#include "keys/kms/certificate.h"
#include "keys/kms/protection.h"
#include "keys/mikey/eccsi.h"
#include "keys/mikey/sakke.h"

#define SAVED_NAMESPACE "urn:crossband:kms"

enum { SAVED_VERSION = 1, SAVED_MAX = 65536 };

struct kms_authority {
    struct kms_certificate certificate;
    uint8_t sakke_secret[SAKKE_SCALAR_SIZE];
    uint8_t eccsi_secret[ECCSI_SCALAR_SIZE];
};

void kms_authority_free(struct kms_authority *authority)
{
    secret_free(authority, sizeof(*authority));
}

static bool generate(struct kms_authority *authority, const struct kms_authority_settings *settings,
                     struct error *error)
{
    struct kms_certificate *certificate = &authority->certificate;
    if (!identity_check_uri(settings->kms_uri, error))
        return failure_in(error, "the KMS URI");
    snprintf(certificate->kms_uri, sizeof(certificate->kms_uri), "%s", settings->kms_uri);
    certificate->key_period = settings->key_period ? settings->key_period : KMS_DEFAULT_KEY_PERIOD;
    certificate->key_offset = settings->key_offset;
    certificate->security_gateway = settings->security_gateway;
    if (certificate->key_offset >= certificate->key_period)
        return failure(error, "the key period's offset must be less than the period");
    return (sakke_make_master(authority->sakke_secret, certificate->sakke_public) &&
            eccsi_make_master(authority->eccsi_secret, certificate->eccsi_public)) ||
           failure(error, "cannot make the KMS's master secrets");
}

struct kms_authority *kms_authority_new(const struct kms_authority_settings *settings,
                                        struct error *error)
{
    struct kms_authority *authority = calloc(1, sizeof(*authority));
    if (authority ? generate(authority, settings, error) : failure(error, "out of memory"))
        return authority;
    kms_authority_free(authority);
    return NULL;
}

const struct kms_certificate *kms_authority_certificate(const struct kms_authority *authority)
{
    return &authority->certificate;
}

bool kms_authority_issue(const struct kms_authority *authority, const char *user_uri,
                         uint64_t period_number, struct kms_key_set *set, struct error *error)
{
    const struct kms_certificate *certificate = &authority->certificate;
    *set = (struct kms_key_set){.period_number = period_number};
    memcpy(set->kms_uri, certificate->kms_uri, sizeof(set->kms_uri));
    if (!identity_copy_uri(set->user_uri, user_uri, strlen(user_uri), error))
        return false;
    uint8_t uid[UID_SIZE];
    identity_uid(certificate, user_uri, period_number, uid);
    const struct identifier user = identity_for_signing(uid, 0);
    if (sakke_issue(authority->sakke_secret, &user, set->rsk) &&
        eccsi_issue(authority->eccsi_secret, certificate->eccsi_public, &user, set))
        return true;
    explicit_bzero(set, sizeof(*set));
    return failure(error, "cannot issue keys for %s", user_uri);
}

static bool supply(void *context, const struct kms_certificate *certificate, const char *user_uri,
                   int64_t time, struct kms_key_set *set, struct error *error)
{
    const struct kms_authority *authority = context;
    if (memcmp(certificate->sakke_public, authority->certificate.sakke_public, SAKKE_POINT_SIZE) !=
        0)
        return failure(error, "another certificate has taken the place of our own KMS %s",
                       certificate->kms_uri);
    return kms_authority_issue(authority, user_uri, identity_period_number(certificate, time), set,
                               error);
}

bool kms_authority_attach(struct kms_authority *authority, struct key_ring *ring,
                          struct error *error)
{
    const struct kms_keys keys = {.certificates = &authority->certificate, .certificate_count = 1};
    return key_ring_add(ring, &keys, error) &&
           key_ring_set_source(ring, authority->certificate.kms_uri, supply, authority, error);
}

static char *finish(xmlNode *root, size_t *size)
{
    char *text = xml_serialize(root->doc, size);
    xmlFreeDoc(root->doc);
    return text;
}

char *kms_authority_export(const struct kms_authority *authority, size_t *size)
{
    struct kms_certificate external = authority->certificate;
    external.external = true;
    xmlNode *root = xml_new(KMS_NAMESPACE, "KmsCertificate");
    kms_certificate_write(root, &external);
    return finish(root, size);
}

char *kms_authority_save(const struct kms_authority *authority, size_t *size)
{
    xmlNode *root = xml_new(SAVED_NAMESPACE, "Kms");
    xml_add_number(root, "Version", SAVED_VERSION);
    kms_certificate_write(xml_add_in(root, KMS_NAMESPACE, "KmsCertificate"),
                          &authority->certificate);
    xml_add_hex(root, "SakkeSecret", authority->sakke_secret, SAKKE_SCALAR_SIZE);
    xml_add_hex(root, "EccsiSecret", authority->eccsi_secret, ECCSI_SCALAR_SIZE);
    return finish(root, size);
}

/* A damaged secret would otherwise show only as calls that fail at the partner. */
static bool check_secrets(const struct kms_authority *authority, struct error *error)
{
    const struct kms_certificate *certificate = &authority->certificate;
    const struct identifier user = {.size = 1, .octets = {1}};
    struct kms_key_set set;
    const bool fit = sakke_issue(authority->sakke_secret, &user, set.rsk) &&
                     sakke_check_rsk(certificate->sakke_public, &user, set.rsk) &&
                     eccsi_issue(authority->eccsi_secret, certificate->eccsi_public, &user, &set) &&
                     eccsi_check_keys(certificate->eccsi_public, &user, &set);
    explicit_bzero(&set, sizeof(set));
    return fit || failure(error, "the master secrets do not fit the certificate");
}

static bool read_saved(const xmlNode *root, struct kms_authority *authority, struct error *error)
{
    static const struct kms_protection none;
    const xmlNode *certificate = xml_child(root, KMS_NAMESPACE, "KmsCertificate");
    uint64_t version;
    if (!xml_is(root, SAVED_NAMESPACE, "Kms"))
        return failure(error, "not a saved KMS");
    if (!xml_read_number(xml_require(root, "Version", error), UINT32_MAX, &version, error))
        return false;
    if (version != SAVED_VERSION)
        return failure(error, "saved in format %u, and this Crossband reads format %d",
                       (unsigned)version, SAVED_VERSION);
    if (!certificate)
        return xml_failure(error, root, "KmsCertificate is missing");
    return kms_certificate_read(certificate, &authority->certificate, error) &&
           kms_read_key(&none, "", xml_require(root, "SakkeSecret", error), authority->sakke_secret,
                        SAKKE_SCALAR_SIZE, error) &&
           kms_read_key(&none, "", xml_require(root, "EccsiSecret", error), authority->eccsi_secret,
                        ECCSI_SCALAR_SIZE, error) &&
           check_secrets(authority, error);
}

struct kms_authority *kms_authority_load(const void *saved, size_t size, struct error *error)
{
    xmlDoc *document = xml_parse(saved, size, SAVED_MAX, error);
    if (!document)
        return NULL;
    struct kms_authority *authority = calloc(1, sizeof(*authority));
    const bool read = authority ? read_saved(xmlDocGetRootElement(document), authority, error)
                                : failure(error, "out of memory");
    xmlFreeDoc(document);
    if (read)
        return authority;
    kms_authority_free(authority);
    return NULL;
}

static bool create_file(const char *path, const struct kms_authority_settings *settings,
                        struct error *error)
{
    struct kms_authority *authority = kms_authority_new(settings, error);
    if (!authority)
        return false;
    size_t size;
    char *saved = kms_authority_save(authority, &size);
    const bool written = file_create_private(path, saved, size, error);
    secret_release(saved);
    kms_authority_free(authority);
    return written;
}

struct kms_authority *kms_authority_open(const char *path,
                                         const struct kms_authority_settings *settings,
                                         struct error *error)
{
    if (access(path, F_OK) != 0 && errno == ENOENT && !create_file(path, settings, error))
        return NULL;
    size_t size;
    uint8_t *saved =
        file_check_private(path, error) ? file_read(path, SAVED_MAX, &size, error) : NULL;
    if (!saved)
        return NULL;
    struct kms_authority *authority = kms_authority_load(saved, size, error);
    secret_free(saved, size);
    if (authority && strcmp(authority->certificate.kms_uri, settings->kms_uri) == 0)
        return authority;
    if (authority)
        error_set(error, "it holds KMS %s, not %s", authority->certificate.kms_uri,
                  settings->kms_uri);
    error_prefix(error, "%s", path);
    kms_authority_free(authority);
    return NULL;
}
