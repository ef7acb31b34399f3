#include "lib/lab/kms/documents.h"

#include <inttypes.h>
#include <nettle/nist-keywrap.h>
#include <stdio.h>
#include <string.h>

#include "base/base64.h"
#include "keys/kms/certificate.h"

#define SCHEMA_INSTANCE_NAMESPACE "http://www.w3.org/2001/XMLSchema-instance"

struct response_writer {
    const struct kms_response *response;
    const struct kms_protection *protection;
    const struct signature_key *certificate_signer;
    struct error *error;
};

/* Sets xsi:type, whose prefix the root then declares. */
static void set_type(xmlNode *element, const char *type)
{
    xmlNs *xsi = xmlSearchNsByHref(element->doc, element, BAD_CAST SCHEMA_INSTANCE_NAMESPACE);
    if (!xsi)
        xsi = xmlNewNs(xmlDocGetRootElement(element->doc), BAD_CAST SCHEMA_INSTANCE_NAMESPACE,
                       BAD_CAST "xsi");
    xmlSetNsProp(element, xsi, BAD_CAST "type", BAD_CAST type);
}

static void add_encrypted_key(xmlNode *element, const char *key_name, const uint8_t *cipher,
                              size_t size)
{
    char value[BASE64_CAPACITY(KMS_WRAPPED_MAX)];
    base64_encode(cipher, size, value);
    set_type(element, "EncKeyContentType");
    encrypted_add(element, "EncryptedKey", KMS_WRAP_ALGORITHM, key_name, value);
}

/* Appends an element with the key in it, wrapped if there is a transport key. NULL on failure. */
static xmlNode *add_secret(const struct response_writer *writer, xmlNode *parent, const char *name,
                           const uint8_t *key, size_t size)
{
    const struct kms_protection *protection = writer->protection;
    if (!protection->transport.present) {
        xmlNode *element = xml_add_hex(parent, name, key, size);
        set_type(element, "KeyContentType");
        return element;
    }
    uint8_t plain[KMS_WRAPPED_MAX], cipher[KMS_WRAPPED_MAX], wrapping[KMS_SHARED_KEY_SIZE];
    if (!kms_protection_wrapping_key(protection, writer->response->user_uri, wrapping,
                                     writer->error))
        return NULL;
    /* One to eight octets of padding, each holding their count. */
    const size_t padding = KMS_WRAP_BLOCK - size % KMS_WRAP_BLOCK;
    memset(mempcpy(plain, key, size), (int)padding, padding);
    struct aes256_ctx aes;
    aes256_set_encrypt_key(&aes, wrapping);
    aes256_keywrap(&aes, KMS_WRAP_IV, size + padding + KMS_WRAP_BLOCK, cipher, plain);
    explicit_bzero(plain, sizeof(plain));
    explicit_bzero(wrapping, sizeof(wrapping));
    explicit_bzero(&aes, sizeof(aes));
    xmlNode *element = xml_add(parent, name, NULL);
    add_encrypted_key(element, protection->transport.name, cipher, size + padding + KMS_WRAP_BLOCK);
    return element;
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
    set_type(body, message == KMS_INIT ? "KmsInitTkIkType" : "KmsKeyProvTkIkType");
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
