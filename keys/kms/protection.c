#include "keys/kms/protection.h"

#include <nettle/nist-keywrap.h>
#include <string.h>

#include "base/base64.h"
#include "base/bytes.h"
#include "base/secret.h"
#include "base/text.h"
#include "keys/table/derive.h"

#define EXTENSIONS_NAMESPACE "urn:3gpp:ns:mcsecKMSInterface:extensions:1.0"

static bool working_key(const struct kms_protection *protection,
                        const struct kms_shared_key *shared, enum xml_key_use use,
                        const char *user_uri, uint8_t key[KMS_SHARED_KEY_SIZE], struct error *error)
{
    if (!protection->derived) {
        memcpy(key, shared->key, KMS_SHARED_KEY_SIZE);
        return true;
    }
    uint8_t id[4];
    return (base64_decode(shared->name, id, sizeof(id)) == sizeof(id) &&
            derive_xml_key(shared->key, KMS_SHARED_KEY_SIZE, bytes_get_be32(id), use, user_uri,
                           key)) ||
           failure(error, "the key name \"%s\" is not a 32-bit ID in base64", shared->name);
}

bool kms_protection_wrapping_key(const struct kms_protection *protection, const char *user_uri,
                                 uint8_t key[KMS_SHARED_KEY_SIZE], struct error *error)
{
    return working_key(protection, &protection->transport, XML_KEY_ENCRYPTION, user_uri, key,
                       error);
}

static const struct kms_shared_key *signing_key(const struct kms_protection *protection)
{
    return protection->integrity.present ? &protection->integrity : &protection->transport;
}

static void add_key_name(xmlNode *content, const char *element, const struct kms_shared_key *key)
{
    xmlNode *added = xml_add(content, element, key->name);
    xmlSetNs(added, xmlNewNs(added, BAD_CAST EXTENSIONS_NAMESPACE, NULL));
}

bool kms_protection_sign(const struct kms_protection *protection, const char *user_uri,
                         xmlNode *content, struct error *error)
{
    const struct kms_shared_key *shared = signing_key(protection);
    if (protection->transport.present)
        add_key_name(content, "TrK-ID", &protection->transport);
    add_key_name(content, "Signature-ID", shared);

    uint8_t secret[KMS_SHARED_KEY_SIZE];
    const struct signature_key key = {secret, sizeof(secret), .name = shared->name};
    const bool done = working_key(protection, shared, XML_KEY_INTEGRITY, user_uri, secret, error) &&
                      signature_add(content->parent, &key, error);
    explicit_bzero(secret, sizeof(secret));
    return done;
}

bool kms_protection_verify(const struct kms_protection *protection, const char *user_uri,
                           xmlNode *content, struct error *error)
{
    if (content->parent->type != XML_ELEMENT_NODE)
        return failure(error, "the %s is not signed", (const char *)content->name);
    uint8_t secret[KMS_SHARED_KEY_SIZE];
    const struct signature_key key = {.secret = secret, .secret_size = sizeof(secret)};
    const bool good = working_key(protection, signing_key(protection), XML_KEY_INTEGRITY, user_uri,
                                  secret, error) &&
                      signature_verify(content->parent, content, &key, 1, error);
    explicit_bzero(secret, sizeof(secret));
    return good;
}

xmlNode *kms_wrapped_key(const xmlNode *element)
{
    return xml_child(element, XML_ENCRYPTION_NAMESPACE, "EncryptedKey");
}

static bool read_clear(const xmlNode *element, uint8_t *key, size_t size, struct error *error)
{
    char *text = xml_text(element);
    const bool read = text && (text_from_hex(text, key, size) == (ptrdiff_t)size ||
                               base64_decode(text, key, size) == (ptrdiff_t)size);
    secret_release(text);
    return read || xml_failure(error, element, "not %zu octets in hex or base64", size);
}

static ptrdiff_t read_cipher_value(const xmlNode *wrapped, uint8_t cipher[KMS_WRAPPED_MAX])
{
    char *algorithm =
        xml_text(xml_attribute(xml_optional(wrapped, "EncryptionMethod"), "Algorithm"));
    char *value = encrypted_value(wrapped);
    const bool usable = value && (!algorithm || strcmp(algorithm, KMS_WRAP_ALGORITHM) == 0);
    const ptrdiff_t size = usable ? base64_decode(value, cipher, KMS_WRAPPED_MAX) : -1;
    secret_release(algorithm);
    secret_release(value);
    return size;
}

/* RFC 3394 wraps whole blocks and the standard names no padding, so any will do: the key's own
 * size is known, and the key ring checks it against the certificate. */
bool kms_read_key(const struct kms_protection *protection, const char *user_uri,
                  const xmlNode *element, uint8_t *key, size_t size, struct error *error)
{
    const xmlNode *wrapped = kms_wrapped_key(element);
    if (!wrapped)
        return element && read_clear(element, key, size, error);
    if (!protection->transport.present)
        return xml_failure(error, element, "it is wrapped, and there is no transport key");

    uint8_t cipher[KMS_WRAPPED_MAX], plain[KMS_WRAPPED_MAX], wrapping[KMS_SHARED_KEY_SIZE];
    const ptrdiff_t cipher_size = read_cipher_value(wrapped, cipher);
    const ptrdiff_t padding = cipher_size - KMS_WRAP_BLOCK - (ptrdiff_t)size;
    if (padding < 0 || padding > KMS_WRAP_BLOCK || cipher_size % KMS_WRAP_BLOCK)
        return xml_failure(error, element, "not %zu octets wrapped with kw-aes256", size);
    if (!kms_protection_wrapping_key(protection, user_uri, wrapping, error))
        return false;
    struct aes256_ctx aes;
    aes256_set_decrypt_key(&aes, wrapping);
    const bool unwrapped =
        aes256_keyunwrap(&aes, KMS_WRAP_IV, cipher_size - KMS_WRAP_BLOCK, plain, cipher);
    if (unwrapped)
        memcpy(key, plain, size);
    explicit_bzero(plain, sizeof(plain));
    explicit_bzero(wrapping, sizeof(wrapping));
    explicit_bzero(&aes, sizeof(aes));
    return unwrapped || xml_failure(error, element, "it is not wrapped with our transport key");
}
