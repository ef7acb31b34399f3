#include "lib/proto/gms/xml_encrypt.h"

#include <stdio.h>
#include <string.h>

#include "base/bytes.h"
#include "base/memory.h"
#include "base/secret.h"
#include "keys/kms/encrypted.h"
#include "keys/table/aes_gcm.h"

#define CONTENT_ALGORITHM "http://www.w3.org/2009/xmlenc11#aes128-gcm"
#define URI_SCHEME "sip:"
#define URI_IV ";iv="
#define URI_DOMAIN "@mc1-encryption.3gppnetwork.org"

enum { OVERHEAD = AES_GCM_IV_SIZE + AES_GCM_TAG_SIZE };

void xml_encrypt_derive_keys(const struct mc_key *csk, const char *user_uri, struct xml_keys *keys)
{
    uint8_t id[4];
    bytes_put_be32(id, csk->id);
    keys->present = true;
    base64_encode(id, sizeof(id), keys->name);
    derive_xml_key(csk->key, MC_KEY_SIZE, csk->id, XML_KEY_ENCRYPTION, user_uri, keys->cipher);
    derive_xml_key(csk->key, MC_KEY_SIZE, csk->id, XML_KEY_INTEGRITY, user_uri, keys->integrity);
}

/* In base64: the IV, whose 16 characters can stand alone, then the ciphertext and the tag. */
static char *encrypt_text(const struct xml_keys *keys, const char *text)
{
    const size_t size = strlen(text);
    uint8_t *sealed = memory_zeroed(size + OVERHEAD);
    secret_random(sealed, AES_GCM_IV_SIZE);
    const struct aes_gcm gcm = {keys->cipher, MC_KEY_SIZE, sealed, .iv_size = AES_GCM_IV_SIZE};
    aes_gcm_seal(&gcm, text, size, sealed + AES_GCM_IV_SIZE);
    char *encoded = memory_zeroed(BASE64_CAPACITY(size + OVERHEAD));
    base64_encode(sealed, size + OVERHEAD, encoded);
    free(sealed);
    return encoded;
}

/* For secret_release; NULL if it does not decrypt. */
static char *decrypt_text(const struct xml_keys *keys, const char *encoded)
{
    uint8_t *sealed = memory_zeroed(strlen(encoded));
    const ptrdiff_t size = base64_decode(encoded, sealed, strlen(encoded)) - OVERHEAD;
    char *text = size >= 0 ? memory_zeroed(size + 1) : NULL;
    const struct aes_gcm gcm = {keys->cipher, MC_KEY_SIZE, sealed, .iv_size = AES_GCM_IV_SIZE};
    if (text && !aes_gcm_open(&gcm, sealed + AES_GCM_IV_SIZE, size, text)) {
        free(text);
        text = NULL;
    }
    free(sealed);
    return text;
}

/* Between the two alphabets of RFC 4648. */
static void translate(char *text, const char from[2], const char to[2])
{
    for (; *text; text++)
        if (*text == from[0] || *text == from[1])
            *text = to[*text == from[1]];
}

static void remove_node(xmlNode *node)
{
    xmlUnlinkNode(node);
    xmlFreeNode(node);
}

void xml_encrypt_content(const struct xml_keys *keys, xmlNode *element)
{
    if (!keys->present)
        return;
    xmlBuffer *content = memory_checked(xmlBufferCreate());
    xmlNodeDump(content, element->doc, element->children, 0, 0);
    char *encoded = encrypt_text(keys, (const char *)xmlBufferContent(content));
    xmlBufferFree(content);
    remove_node(element->children);
    xmlNode *data = encrypted_add(element, "EncryptedData", CONTENT_ALGORITHM, keys->name, encoded);
    xml_set(data, "Type", XML_ENCRYPTION_NAMESPACE "Content");
    free(encoded);
}

void xml_encrypt_uri(const struct xml_keys *keys, xmlNode *element, const char *attribute)
{
    enum { IV_LENGTH = BASE64_CAPACITY(AES_GCM_IV_SIZE) - 1 };
    if (!keys->present)
        return;
    char *plain = xml_text(xml_attribute(element, attribute));
    char *encoded = encrypt_text(keys, plain), *uri;
    if (asprintf(&uri, URI_SCHEME "%s" URI_IV "%.*s;key-id=%s;alg=128-aes-gcm" URI_DOMAIN,
                 encoded + IV_LENGTH, IV_LENGTH, encoded, keys->name) < 0)
        uri = NULL;
    translate(memory_checked(uri), "+/", "-_");
    xml_set(element, attribute, uri);
    secret_release(plain);
    free(encoded);
    free(uri);
}

static bool reveal_uri(const struct xml_keys *keys, xmlNode *element, const xmlAttr *attribute,
                       struct error *error)
{
    char *uri = xml_text((const xmlNode *)attribute);
    const char *iv = strstr(uri, URI_IV);
    const bool hidden = iv && !strncmp(uri, URI_SCHEME, strlen(URI_SCHEME)) && strstr(iv, ";alg=");
    char *plain = NULL;
    if (hidden) {
        const char *text = uri + strlen(URI_SCHEME);
        char *encoded = memory_zeroed(strlen(uri));
        iv += strlen(URI_IV);
        mempcpy(mempcpy(encoded, iv, strcspn(iv, ";")), text, strcspn(text, ";"));
        translate(encoded, "-_", "+/");
        plain = decrypt_text(keys, encoded);
        free(encoded);
    }
    if (plain)
        xml_set(element, (const char *)attribute->name, plain);
    const bool good = !hidden || plain || xml_failure(error, element, "a URI does not decrypt");
    secret_release(plain);
    secret_release(uri);
    return good;
}

static xmlDoc *parse_content(const char *content, struct error *error)
{
    char *wrapped = memory_zeroed(strlen(content) + sizeof("<x></x>"));
    const size_t size = stpcpy(stpcpy(stpcpy(wrapped, "<x>"), content), "</x>") - wrapped;
    xmlDoc *document = xml_parse(wrapped, size, size, error);
    secret_release(wrapped);
    return document;
}

static bool reveal_content(const struct xml_keys *keys, xmlNode *element, struct error *error)
{
    xmlNode *data = xml_child(element, NULL, "EncryptedData");
    if (!data)
        return true;
    char *encoded = encrypted_value(data);
    char *content = encoded ? decrypt_text(keys, encoded) : NULL;
    secret_release(encoded);
    if (!content)
        return xml_failure(error, element, "it does not decrypt");
    xmlDoc *parsed = parse_content(content, error);
    secret_release(content);
    if (!parsed)
        return false;
    remove_node(data);
    xmlAddChildList(element,
                    xmlDocCopyNodeList(element->doc, xmlDocGetRootElement(parsed)->children));
    xmlFreeDoc(parsed);
    return true;
}

bool xml_encrypt_open(const struct xml_keys *keys, xmlNode *root, struct error *error)
{
    for (xmlNode *element = root; keys->present && element; element = xml_walk(element, root)) {
        for (const xmlAttr *attribute = element->properties; attribute; attribute = attribute->next)
            if (!attribute->ns && !reveal_uri(keys, element, attribute, error))
                return false;
        if (!reveal_content(keys, element, error))
            return false;
    }
    return true;
}
