#include "lib/proto/gms/signing.h"

#include <libxml/c14n.h>
#include <nettle/hmac.h>
#include <nettle/memops.h>
#include <sofia-sip/sip_header.h>

#include "base/memory.h"
#include "base/secret.h"
#include "keys/kms/signature.h"

#define INCLUSIVE_C14N "http://www.w3.org/TR/2001/REC-xml-c14n-20010315"
#define EXCLUSIVE_C14N "http://www.w3.org/2001/10/xml-exc-c14n#"

enum { SIGNATURES_MAX = 65536, TEXT_MAX = 256 };

static void add_serialized(su_home_t *home, struct sip_body *body, const char *type, const char *id,
                           xmlNode *root)
{
    size_t size;
    char *text = xml_serialize(root->doc, &size);
    xmlFreeDoc(root->doc);
    sip_body_add(body, type, memory_checked(su_strdup(home, text)), size)->id = id;
    secret_release(text);
}

void gms_body_add_xml(su_home_t *home, struct sip_body *body, const struct xml_keys *keys,
                      const char *type, xmlNode *root)
{
    const char *id = keys->present ? su_sprintf(home, "part%u@crossband", body->count) : NULL;
    add_serialized(home, body, type, id, root);
}

static void hash_part(const struct sip_part *part, uint8_t digest[SHA256_DIGEST_SIZE])
{
    struct sha256_ctx hash;
    sha256_init(&hash);
    sha256_update(&hash, part->size, (const uint8_t *)part->octets);
    sha256_digest(&hash, SHA256_DIGEST_SIZE, digest);
}

static int is_within(void *top, xmlNode *node, xmlNode *parent)
{
    if (node->type == XML_NAMESPACE_DECL)
        node = parent;
    while (node && node != top)
        node = node->parent;
    return node != NULL;
}

static int feed(void *mac, const char *octets, int size)
{
    hmac_sha256_update(mac, size, (const uint8_t *)octets);
    return size;
}

/* False if it has no canonical form: the value then covers only a part of it, or nothing. */
static bool authenticate(const struct xml_keys *keys, xmlNode *info,
                         uint8_t value[SHA256_DIGEST_SIZE])
{
    char method[TEXT_MAX] = "";
    struct error ignored;
    xml_read_text(xml_attribute(xml_optional(info, "CanonicalizationMethod"), "Algorithm"), method,
                  sizeof(method), &ignored);
    struct hmac_sha256_ctx mac;
    hmac_sha256_set_key(&mac, sizeof(keys->integrity), keys->integrity);
    xmlOutputBuffer *out = memory_checked(xmlOutputBufferCreateIO(feed, NULL, &mac, NULL));
    const int status = xmlC14NExecute(
        info->doc, is_within, info,
        !strcmp(method, EXCLUSIVE_C14N) ? XML_C14N_EXCLUSIVE_1_0 : XML_C14N_1_0, NULL, 0, out);
    xmlOutputBufferClose(out);
    hmac_sha256_digest(&mac, SHA256_DIGEST_SIZE, value);
    explicit_bzero(&mac, sizeof(mac));
    return status >= 0;
}

static void add_algorithm(xmlNode *parent, const char *name, const char *algorithm)
{
    xml_set(xml_add(parent, name, NULL), "Algorithm", algorithm);
}

static void add_value(xmlNode *parent, const char *name, const uint8_t value[SHA256_DIGEST_SIZE])
{
    char text[BASE64_CAPACITY(SHA256_DIGEST_SIZE)];
    base64_encode(value, SHA256_DIGEST_SIZE, text);
    xml_add(parent, name, text);
}

static void sign_part(su_home_t *home, const struct xml_keys *keys, const struct sip_part *part,
                      xmlNode *root)
{
    xmlNode *signature = xml_add_in(root, XML_SIGNATURE_NAMESPACE, "Signature");
    xmlNode *info = xml_add(signature, "SignedInfo", NULL);
    add_algorithm(info, "CanonicalizationMethod", INCLUSIVE_C14N);
    add_algorithm(info, "SignatureMethod", "http://www.w3.org/2001/04/xmldsig-more#hmac-sha256");
    xmlNode *reference = xml_add(info, "Reference", NULL);
    xml_set(reference, "URI", su_sprintf(home, "cid:%s", part->id));
    add_algorithm(reference, "DigestMethod", "http://www.w3.org/2001/04/xmlenc#sha256");
    uint8_t value[SHA256_DIGEST_SIZE];
    hash_part(part, value);
    add_value(reference, "DigestValue", value);
    authenticate(keys, info, value);
    add_value(signature, "SignatureValue", value);
    xml_add(xml_add(signature, "KeyInfo", NULL), "KeyName", keys->name);
}

void gms_body_sign(su_home_t *home, struct sip_body *body, const struct xml_keys *keys)
{
    if (!keys->present)
        return;
    xmlNode *root = xml_new("urn:3gpp:ns:mcpttSignedDoc:1.0", "signatures");
    for (size_t i = 0; i < body->count; i++)
        if (body->parts[i].id)
            sign_part(home, keys, &body->parts[i], root);
    add_serialized(home, body, SIGNATURES_TYPE, NULL, root);
}

struct gms_payload gms_body_join(su_home_t *home, const struct sip_body *body)
{
    char type[SIP_TYPE_MAX];
    size_t size;
    char *octets = sip_body_join(body, NULL, type, &size);
    const struct gms_payload payload = {
        memory_checked(su_strdup(home, type)),
        memory_checked(sip_payload_create(home, octets, (isize_t)size))};
    secret_release(octets);
    return payload;
}

static bool has_value(const xmlNode *parent, const char *name,
                      const uint8_t expected[SHA256_DIGEST_SIZE])
{
    char text[TEXT_MAX];
    uint8_t value[SHA256_DIGEST_SIZE];
    struct error ignored;
    return xml_read_text(xml_optional(parent, name), text, sizeof(text), &ignored) &&
           base64_decode(text, value, sizeof(value)) == sizeof(value) &&
           memeql_sec(value, expected, sizeof(value));
}

/* The digest tells which signature is the part's, so its Content-ID need not be trusted. */
static bool is_signed(const xmlNode *root, const struct sip_part *part, const struct xml_keys *keys)
{
    uint8_t digest[SHA256_DIGEST_SIZE], value[SHA256_DIGEST_SIZE];
    hash_part(part, digest);
    for (xmlNode *signature = signature_of(root); signature; signature = xml_next(signature)) {
        xmlNode *info = xml_optional(signature, "SignedInfo");
        if (has_value(xml_optional(info, "Reference"), "DigestValue", digest))
            return authenticate(keys, info, value) && has_value(signature, "SignatureValue", value);
    }
    return false;
}

bool gms_body_verify(const struct sip_body *body, const struct sip_part *part,
                     const struct xml_keys *keys, struct error *error)
{
    if (!keys->present)
        return true;
    const struct sip_part *signatures = sip_body_find(body, SIGNATURES_TYPE);
    if (!signatures)
        return failure(error, "the body is not signed with the CSK");
    xmlDoc *document = xml_parse(signatures->octets, signatures->size, SIGNATURES_MAX, error);
    if (!document)
        return failure_in(error, "the body's signatures");
    const bool good = is_signed(xmlDocGetRootElement(document), part, keys);
    xmlFreeDoc(document);
    return good || failure(error, "the body's signature is not that of the CSK");
}
