#include "keys/kms/response.h"

#include <inttypes.h>
#include <stdio.h>
#include <string.h>

#include "base/base64.h"
#include "keys/kms/certificate.h"

struct response_writer {
    const struct kms_response *response;
    const struct kms_protection *protection;
    const struct signature_key *certificate_signer;
    struct error *error;
};

static xmlNode *add_secret(const struct response_writer *writer, xmlNode *parent, const char *name,
                           const uint8_t *key, size_t size)
{
    return kms_add_key(writer->protection, writer->response->user_uri, parent, name, key, size,
                       writer->error);
}

static bool add_key_set(const struct response_writer *writer, xmlNode *parent,
                        const struct kms_key_set *set)
{
    const struct kms_keys *keys = &writer->response->keys;
    size_t issuer = 0;
    while (issuer < keys->certificate_count &&
           strcmp(keys->certificates[issuer].kms_uri, set->kms_uri) != 0)
        issuer++;
    if (issuer == keys->certificate_count)
        return failure(writer->error, "no certificate of %s for its key set", set->kms_uri);
    uint8_t uid[UID_SIZE];
    char uid_text[BASE64_CAPACITY(UID_SIZE)];
    identity_uid(&keys->certificates[issuer], set->user_uri, set->period_number, uid);
    base64_encode(uid, sizeof(uid), uid_text);

    xmlNode *element = xml_add(parent, "KmsKeySet", NULL);
    xml_set(element, "Version", "1.1.0");
    xml_add(element, "KmsUri", set->kms_uri);
    xml_add(element, "UserUri", set->user_uri);
    xml_add(element, "UserID", uid_text);
    xml_add_number(element, "KeyPeriodNo", set->period_number);
    if (set->revoked)
        xml_add(element, "Revoked", "true");
    return add_secret(writer, element, "UserDecryptKey", set->rsk, sizeof(set->rsk)) &&
           add_secret(writer, element, "UserSigningKeySSK", set->ssk, sizeof(set->ssk)) &&
           add_secret(writer, element, "UserPubTokenPVT", set->pvt, sizeof(set->pvt));
}

static bool add_certificate(const struct response_writer *writer, xmlNode *parent,
                            const struct kms_certificate *certificate)
{
    const bool sign = writer->certificate_signer && writer->response->message == KMS_CERT_CACHE;
    if (sign)
        parent = xml_add(parent, "SignedKmsCertificate", NULL);
    kms_certificate_write(xml_add(parent, "KmsCertificate", NULL), certificate);
    return !sign || signature_add(parent, writer->certificate_signer, writer->error);
}

static bool add_new_key(const struct response_writer *writer, xmlNode *body, const char *name,
                        const struct kms_shared_key *key)
{
    const enum kms_message message = writer->response->message;
    if (!key->present)
        return true;
    if (!writer->protection->transport.present || message == KMS_CERT_CACHE)
        return failure(writer->error, "a %s goes wrapped, in a KmsInit or KmsKeyProv", name);
    kms_set_type(body, message == KMS_INIT ? "KmsInitTkIkType" : "KmsKeyProvTkIkType");
    xmlNode *element = add_secret(writer, body, name, key->key, sizeof(key->key));
    return element && xml_add(kms_wrapped_key(element), "CarriedKeyName", key->name);
}

static bool add_message(const struct response_writer *writer, xmlNode *content)
{
    static const char *const names[] = {
        [KMS_INIT] = "KmsInit", [KMS_KEY_PROV] = "KmsKeyProv", [KMS_CERT_CACHE] = "KmsCertCache"};
    const struct kms_response *response = writer->response;
    const struct kms_keys *keys = &response->keys;
    xmlNode *body = xml_add(xml_add(content, "KmsMessage", NULL), names[response->message], NULL);
    xml_set(body, "Version", "1.0.0");
    if (response->has_cache_number) {
        char number[24];
        snprintf(number, sizeof(number), "%" PRIu64, response->cache_number);
        xml_set(body, "CacheNum", number);
    }
    const bool sets = response->message == KMS_KEY_PROV;
    for (size_t i = 0; i < (sets ? keys->set_count : keys->certificate_count); i++)
        if (sets ? !add_key_set(writer, body, &keys->sets[i])
                 : !add_certificate(writer, body, &keys->certificates[i]))
            return false;
    return add_new_key(writer, body, "NewTransportKey", &response->new_transport) &&
           add_new_key(writer, body, "NewIntegrityKey", &response->new_integrity);
}

static bool fill(const struct response_writer *writer, xmlNode *content)
{
    const struct kms_response *response = writer->response;
    xml_set(content, "Version", "1.0.0");
    xml_add(content, "UserUri", response->user_uri);
    xml_add(content, "KmsUri", response->kms_uri);
    xml_add_time(content, "Time", response->time);
    xml_add(content, "ClientReqUrl", response->request_url);
    if (response->message != KMS_NO_MESSAGE && !add_message(writer, content))
        return false;
    if (response->error_code) {
        xmlNode *refusal = xml_add(content, "KmsError", NULL);
        xml_add_number(refusal, "ErrorCode", response->error_code);
        xml_add(refusal, "ErrorMsg", response->error_text);
    }
    return true;
}

char *kms_response_write(const struct kms_response *response,
                         const struct kms_protection *protection,
                         const struct signature_key *certificate_signer, size_t *size,
                         struct error *error)
{
    static const struct kms_protection none;
    const struct response_writer writer = {response, protection ? protection : &none,
                                           certificate_signer, error};
    const bool sign = kms_protection_signs(writer.protection);
    xmlNode *root = xml_new(KMS_NAMESPACE, sign ? "SignedKmsResponse" : "KmsResponse");
    xmlNode *content = sign ? xml_add(root, "KmsResponse", NULL) : root;
    const bool done =
        fill(&writer, content) &&
        (!sign || kms_protection_sign(protection, response->user_uri, content, error));
    char *text = done ? xml_serialize(root->doc, size) : NULL;
    xmlFreeDoc(root->doc);
    return text;
}
