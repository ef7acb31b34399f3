#include "keys/kms/response.h"

#include <stdlib.h>
#include <string.h>

#include "base/secret.h"
#include "keys/kms/certificate.h"

struct response_reader {
    const struct kms_trust *trust;
    struct kms_response *response;
    struct error *error;
};

void kms_response_clear(struct kms_response *response)
{
    identity_clear_kms_keys(&response->keys);
    explicit_bzero(response, sizeof(*response));
}

/* Room for one item for each child. */
static void *allocate_items(xmlNode *parent, size_t item_size, struct error *error)
{
    const size_t count = xmlChildElementCount(parent);
    void *items = count <= KMS_RESPONSE_ITEM_LIMIT ? calloc(count + 1, item_size) : NULL;
    if (!items) {
        error_set(error, "no room for %zu items; the limit is %d", count, KMS_RESPONSE_ITEM_LIMIT);
        xml_blame(error, parent);
    }
    return items;
}

/* Takes a KmsCertificate or a SignedKmsCertificate, and passes over any other element. */
static enum kms_result read_certificate(const struct response_reader *reader, xmlNode *outer)
{
    const struct kms_trust *trust = reader->trust;
    struct kms_response *response = reader->response;
    const bool in_envelope = xml_is(outer, KMS_NAMESPACE, "SignedKmsCertificate");
    if (!in_envelope && !xml_is(outer, KMS_NAMESPACE, "KmsCertificate"))
        return KMS_OK;

    xmlNode *element = in_envelope ? xml_require(outer, "KmsCertificate", reader->error) : outer;
    struct kms_certificate *certificate =
        &response->keys.certificates[response->keys.certificate_count];
    if (!kms_certificate_read(element, certificate, reader->error))
        return KMS_BAD_XML;
    if (response->message != KMS_CERT_CACHE) {
        certificate->quirks = trust->quirks;
    } else if (trust->certificate_signer_count &&
               !signature_verify(outer, element, trust->certificate_signers,
                                 trust->certificate_signer_count, reader->error)) {
        error_prefix(reader->error, "the certificate of %s", certificate->kms_uri);
        return KMS_BAD_SIGNATURE;
    }
    certificate->external |= response->message == KMS_CERT_CACHE;
    response->keys.certificate_count++;
    return KMS_OK;
}

static enum kms_result read_certificates(const struct response_reader *reader, xmlNode *parent)
{
    struct kms_keys *keys = &reader->response->keys;
    keys->certificates = allocate_items(parent, sizeof(*keys->certificates), reader->error);
    enum kms_result result = keys->certificates ? KMS_OK : KMS_OVERSIZED;
    for (xmlNode *child = parent->children; child && result == KMS_OK; child = child->next)
        result = read_certificate(reader, child);
    return result;
}

static bool read_secret(const struct response_reader *reader, const xmlNode *parent,
                        const char *name, uint8_t *key, size_t size)
{
    return kms_read_key(&reader->trust->protection, reader->response->user_uri,
                        xml_require(parent, name, reader->error), key, size, reader->error);
}

/* UserID is not read: it is computed, and the keys are checked against that. */
static enum kms_result read_key_set(const struct response_reader *reader, const xmlNode *element,
                                    struct kms_key_set *set)
{
    struct error *error = reader->error;
    if (!kms_read_uri(element, "KmsUri", set->kms_uri, error) ||
        !kms_read_uri(element, "UserUri", set->user_uri, error) ||
        !xml_read_number(xml_require(element, "KeyPeriodNo", error), INT64_MAX, &set->period_number,
                         error) ||
        !kms_read_revoked(element, &set->revoked, error))
        return KMS_BAD_XML;
    const bool read =
        set->revoked ||
        (read_secret(reader, element, "UserDecryptKey", set->rsk, sizeof(set->rsk)) &&
         read_secret(reader, element, "UserSigningKeySSK", set->ssk, sizeof(set->ssk)) &&
         read_secret(reader, element, "UserPubTokenPVT", set->pvt, sizeof(set->pvt)));
    return read ? KMS_OK : KMS_BAD_KEYS;
}

static enum kms_result read_key_sets(const struct response_reader *reader, xmlNode *parent)
{
    struct kms_keys *keys = &reader->response->keys;
    keys->sets = allocate_items(parent, sizeof(*keys->sets), reader->error);
    enum kms_result result = keys->sets ? KMS_OK : KMS_OVERSIZED;
    for (const xmlNode *element = xml_optional(parent, "KmsKeySet"); element && result == KMS_OK;
         element = xml_next(element))
        result = read_key_set(reader, element, &keys->sets[keys->set_count++]);
    return result;
}

/* Of several, the last counts. Without a transport key we have no use for any. */
static bool read_new_key(const struct response_reader *reader, const xmlNode *parent,
                         const char *name, struct kms_shared_key *key)
{
    const struct kms_protection *protection = &reader->trust->protection;
    for (const xmlNode *element = xml_optional(parent, name);
         element && protection->transport.present; element = xml_next(element)) {
        const xmlNode *wrapped = kms_wrapped_key(element);
        if (!wrapped)
            return xml_failure(reader->error, element, "it is not wrapped");
        if (!xml_read_text(xml_require(wrapped, "CarriedKeyName", reader->error), key->name,
                           sizeof(key->name), reader->error) ||
            !kms_read_key(protection, reader->response->user_uri, element, key->key,
                          sizeof(key->key), reader->error))
            return false;
        key->present = true;
    }
    return true;
}

static enum kms_result read_message(const struct response_reader *reader, const xmlNode *message)
{
    struct kms_response *response = reader->response;
    xmlNode *init = xml_optional(message, "KmsInit"), *prov = xml_optional(message, "KmsKeyProv");
    xmlNode *body = init ? init : prov ? prov : xml_optional(message, "KmsCertCache");
    if (xml_child(message, NULL, "EncryptedData")) {
        error_set(reader->error, "a KmsMessage that is encrypted as a whole is not supported");
        return KMS_BAD_XML;
    }
    if (!body)
        return KMS_OK;
    response->message = init ? KMS_INIT : prov ? KMS_KEY_PROV : KMS_CERT_CACHE;

    const xmlNode *number = xml_attribute(body, "CacheNum");
    response->has_cache_number = number;
    if (number && !xml_read_number(number, UINT64_MAX, &response->cache_number, reader->error))
        return KMS_BAD_XML;
    if (!read_new_key(reader, body, "NewTransportKey", &response->new_transport) ||
        !read_new_key(reader, body, "NewIntegrityKey", &response->new_integrity))
        return KMS_BAD_KEYS;
    return body == prov ? read_key_sets(reader, body) : read_certificates(reader, body);
}

static enum kms_result explain_refusal(const xmlNode *refusal, struct error *error)
{
    char *code = xml_text(xml_optional(refusal, "ErrorCode"));
    char *text = xml_text(xml_optional(refusal, "ErrorMsg"));
    error_set(error, "the KMS reports error %.20s: %.200s", code ? code : "?", text ? text : "");
    secret_release(code);
    secret_release(text);
    return KMS_REFUSED;
}

static enum kms_result read_content(const struct response_reader *reader, xmlNode *content)
{
    const struct kms_protection *protection = &reader->trust->protection;
    struct kms_response *response = reader->response;
    struct error *error = reader->error;
    /* Even unsigned: a KMS that cannot verify our request has no key to sign its refusal with. */
    if (xml_optional(content, "KmsError"))
        return explain_refusal(xml_optional(content, "KmsError"), error);
    if (!kms_read_uri(content, "UserUri", response->user_uri, error) ||
        !kms_read_uri(content, "KmsUri", response->kms_uri, error) ||
        !xml_read_time(xml_require(content, "Time", error), &response->time, error) ||
        !xml_read_text(xml_require(content, "ClientReqUrl", error), response->request_url,
                       sizeof(response->request_url), error))
        return KMS_BAD_XML;
    if (kms_protection_signs(protection) &&
        !kms_protection_verify(protection, response->user_uri, content, error))
        return KMS_BAD_SIGNATURE;
    return read_message(reader, xml_optional(content, "KmsMessage"));
}

static enum kms_result read_root(const struct response_reader *reader, xmlNode *root)
{
    if (xml_is(root, KMS_NAMESPACE, "SignedKmsResponse"))
        return read_content(reader, xml_require(root, "KmsResponse", reader->error));
    if (xml_is(root, KMS_NAMESPACE, "KmsResponse"))
        return read_content(reader, root);

    const enum kms_result result = read_certificates(reader, (xmlNode *)root->doc);
    if (result != KMS_OK || reader->response->keys.certificate_count)
        return result;
    error_set(reader->error, "%s is not a KmsResponse or KmsCertificate of " KMS_NAMESPACE,
              (const char *)root->name);
    return KMS_BAD_XML;
}

enum kms_result kms_response_read(const void *octets, size_t size, const struct kms_trust *trust,
                                  struct kms_response *response, struct error *error)
{
    *response = (struct kms_response){0};
    xmlDoc *document = xml_parse(octets, size, KMS_RESPONSE_MAX, error);
    if (!document)
        return size > KMS_RESPONSE_MAX ? KMS_OVERSIZED : KMS_BAD_XML;
    const struct response_reader reader = {trust, response, error};
    const enum kms_result result = read_root(&reader, xmlDocGetRootElement(document));
    xmlFreeDoc(document);
    return result;
}
