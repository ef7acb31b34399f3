/* KFDtool's container: a length, then gzip of XML that holds more XML under a password. */
#include "keys/import/formats.h"

#include <nettle/aes.h>
#include <nettle/cbc.h>
#include <nettle/hmac.h>
#include <nettle/nettle-meta.h>
#include <nettle/pbkdf2.h>
#include <stdlib.h>
#include <string.h>

#define ZLIB_CONST
#include <zlib.h>

#include "base/base64.h"
#include "base/secret.h"
#include "base/text.h"
#include "base/util.h"
#include "base/xml.h"

enum {
    LENGTH_SIZE = 4,
    GZIP_WINDOW_BITS = 16 + MAX_WBITS,
    SALT_MAX = 256,
    ITERATION_LIMIT = 2000000, /* KFDtool uses 100,000 */
    CIPHER_KEY_SIZE = 32,
    FIRST_KEK_SLN = 0xf000,
};

bool import_is_ekc(const uint8_t *saved, size_t size)
{
    return size >= LENGTH_SIZE + 2 && saved[LENGTH_SIZE] == 0x1f && saved[LENGTH_SIZE + 1] == 0x8b;
}

static xmlDoc *read_outer(const uint8_t *saved, size_t size, struct error *error)
{
    uint32_t length;
    memcpy(&length, saved, sizeof(length)); /* little-endian, like this machine */
    if (length > IMPORT_FILE_MAX) {
        error_set(error, "it unpacks to more than the limit of %d bytes", IMPORT_FILE_MAX);
        return NULL;
    }
    uint8_t *text = malloc(length + 1);
    z_stream stream = {.next_in = saved + LENGTH_SIZE,
                       .avail_in = size - LENGTH_SIZE,
                       .next_out = text,
                       .avail_out = length};
    xmlDoc *document = NULL;
    if (text && inflateInit2(&stream, GZIP_WINDOW_BITS) == Z_OK &&
        inflate(&stream, Z_FINISH) == Z_STREAM_END)
        document = xml_parse(text, stream.total_out, IMPORT_FILE_MAX, error);
    else
        error_set(error, "the container is damaged or cut short");
    inflateEnd(&stream);
    free(text);
    return document;
}

static bool check_root(const xmlNode *root, const char *name, struct error *error)
{
    char version[16] = "";
    if (!xml_is(root, NULL, name))
        return failure(error, "not a KFDtool container: it has no %s", name);
    xml_read_text(xml_attribute(root, "version"), version, sizeof(version), error);
    return strncmp(version, "1.", 2) == 0 || strcmp(version, "1") == 0 ||
           failure(error, "the container's version is \"%s\", and only 1.x is known", version);
}

static bool check_text(const xmlNode *node, const char *known, struct error *error)
{
    char text[128];
    return xml_read_text(node, text, sizeof(text), error) &&
           (strcmp(text, known) == 0 || xml_failure(error, node, "only %s is known", known));
}

static bool derive_key(const xmlNode *root, const char *password, uint8_t key[CIPHER_KEY_SIZE],
                       struct error *error)
{
    const xmlNode *recipe = xml_require(root, "KeyDerivation", error);
    char salt_text[BASE64_CAPACITY(SALT_MAX)];
    uint8_t salt[SALT_MAX];
    uint64_t iterations;
    if (!check_text(xml_require(recipe, "DerivationAlgorithm", error), "PBKDF2", error) ||
        !check_text(xml_require(recipe, "HashAlgorithm", error), "SHA512", error) ||
        !check_text(xml_require(recipe, "KeyLength", error), "32", error) ||
        !xml_read_text(xml_require(recipe, "Salt", error), salt_text, sizeof(salt_text), error) ||
        !xml_read_number(xml_require(recipe, "IterationCount", error), ITERATION_LIMIT, &iterations,
                         error))
        return false;
    const ptrdiff_t salt_size = base64_decode(salt_text, salt, sizeof(salt));
    if (salt_size <= 0)
        return xml_failure(error, recipe, "the salt is not base64");

    /* Nettle's pbkdf2_hmac_sha512 would not wipe the keyed state. A count of 0 would abort it. */
    struct hmac_sha512_ctx hmac;
    hmac_sha512_set_key(&hmac, strlen(password), (const uint8_t *)password);
    PBKDF2(&hmac, hmac_sha512_update, hmac_sha512_digest, SHA512_DIGEST_SIZE, MAX(iterations, 1),
           salt_size, salt, CIPHER_KEY_SIZE, key);
    explicit_bzero(&hmac, sizeof(hmac));
    return true;
}

/* `sealed` is the IV and the blocks after it. Of the padding only its last octet, the count, means
 * anything. Nothing but the text itself tells a wrong password. */
static bool open_sealed(uint8_t *sealed, size_t size, const uint8_t key[CIPHER_KEY_SIZE],
                        struct imported_keys *keys, struct error *error)
{
    static const char mark[] = "<InnerContainer";
    size -= AES_BLOCK_SIZE;
    uint8_t *text = malloc(size); /* in place, Nettle would leave some of it on the stack */
    if (!text)
        return failure(error, "out of memory");
    struct aes256_ctx aes;
    aes256_set_decrypt_key(&aes, key);
    cbc_decrypt(&aes, nettle_aes256.decrypt, AES_BLOCK_SIZE, sealed, size, text,
                sealed + AES_BLOCK_SIZE);
    explicit_bzero(&aes, sizeof(aes));
    const size_t padding = text[size - 1];
    const bool read =
        padding > 0 && padding <= AES_BLOCK_SIZE && memmem(text, size, mark, strlen(mark))
            ? import_ekc_contents(text, size - padding, keys, error)
            : failure(error, "the password is wrong");
    secret_free(text, size);
    return read;
}

static bool open_outer(const xmlNode *root, const char *password, struct imported_keys *keys,
                       struct error *error)
{
    if (!check_root(root, "OuterContainer", error))
        return false;
    char *text = xml_text(xml_optional(
        xml_optional(xml_child(root, NULL, "EncryptedData"), "CipherData"), "CipherValue"));
    uint8_t *sealed = text ? malloc(strlen(text) + 1) : NULL, key[CIPHER_KEY_SIZE];
    const ptrdiff_t size = sealed ? base64_decode(text, sealed, strlen(text)) : -1;
    const bool read =
        size >= 2 * AES_BLOCK_SIZE && size % AES_BLOCK_SIZE == 0
            ? derive_key(root, password, key, error) && open_sealed(sealed, size, key, keys, error)
            : failure(error, "the container's encrypted data is missing or damaged");
    explicit_bzero(key, sizeof(key));
    secret_release(sealed);
    secret_release(text);
    return read;
}

bool import_ekc(const uint8_t *saved, size_t size, const char *password, struct imported_keys *keys,
                struct error *error)
{
    if (!import_is_ekc(saved, size))
        return failure(error, "not a KFDtool container");
    if (!password)
        return failure(error, "a KFDtool container needs its password");
    xmlDoc *outer = read_outer(saved, size, error);
    const bool read = outer && open_outer(xmlDocGetRootElement(outer), password, keys, error);
    xmlFreeDoc(outer);
    return read;
}

static bool read_flag(const xmlNode *item, const char *name, bool *flag, struct error *error)
{
    const xmlNode *element = xml_optional(item, name);
    return !element || xml_read_boolean(element, flag, error);
}

static bool read_item(const xmlNode *item, struct imported_key *key, struct error *error)
{
    uint64_t algorithm, id, sln, keyset = 0;
    bool in_active_keyset = false, type_by_sln = false;
    if (!xml_read_number(xml_require(item, "AlgorithmId", error), UINT8_MAX, &algorithm, error) ||
        !xml_read_number(xml_require(item, "KeyId", error), UINT16_MAX, &id, error) ||
        !xml_read_number(xml_require(item, "Sln", error), UINT16_MAX, &sln, error) ||
        !read_flag(item, "ActiveKeyset", &in_active_keyset, error) ||
        !read_flag(item, "KeyTypeAuto", &type_by_sln, error) ||
        !read_flag(item, "KeyTypeKek", &key->is_kek, error) ||
        (!in_active_keyset &&
         !xml_read_number(xml_require(item, "KeysetId", error), UINT8_MAX, &keyset, error)))
        return false;
    key->algorithm = (uint8_t)algorithm;
    key->id = (uint16_t)id;
    key->has_sln = true;
    key->sln = (uint16_t)sln;
    key->keyset = (uint8_t)keyset;
    key->is_kek = type_by_sln ? sln >= FIRST_KEK_SLN : key->is_kek;

    char *name = xml_text(xml_optional(item, "Name")), *hex = xml_text(xml_optional(item, "Key"));
    text_printable(key->name, sizeof(key->name), name ? name : "");
    const ptrdiff_t size = hex ? text_from_hex(hex, key->key, sizeof(key->key)) : -1;
    secret_release(name);
    secret_release(hex);
    key->size = (uint8_t)size;
    return size >= 0 || failure(error, "Key is not up to %d octets in hex", IMPORT_KEY_MAX);
}

bool import_ekc_contents(const void *xml, size_t size, struct imported_keys *keys,
                         struct error *error)
{
    xmlDoc *inner = xml_parse(xml, size, IMPORT_FILE_MAX, error);
    if (!inner) /* libxml2's own words could quote a key */
        return failure(error, "the container's contents are damaged");
    const xmlNode *root = xmlDocGetRootElement(inner);
    bool good = check_root(root, "InnerContainer", error);
    unsigned place = 1;
    for (const xmlNode *item = xml_optional(xml_optional(root, "Keys"), "KeyItem"); good && item;
         item = xml_next(item), place++) {
        struct imported_key key = {.line = place};
        good = (read_item(item, &key, error) && import_append(keys, &key, error)) ||
               failure_in(error, "key %u", place);
        explicit_bzero(&key, sizeof(key));
    }
    xmlFreeDoc(inner);
    return good;
}
