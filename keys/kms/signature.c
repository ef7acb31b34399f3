#include "keys/kms/signature.h"

#include <pthread.h>
#include <string.h>

#include <libxml/valid.h>
#include <xmlsec/xmlsec.h>

#include <xmlsec/crypto.h>
#include <xmlsec/errors.h>
#include <xmlsec/templates.h>
#include <xmlsec/xmldsig.h>

#include "base/secret.h"
#include "base/text.h"
#include "base/util.h"

#define ID_CHARACTERS "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789._-"

enum { ID_MAX = 128, HMAC_BITS = 256, TRANSFORM_LIMIT = 2 };

static bool library_ready;

static void init_once(void)
{
    xmlSecErrorsDefaultCallbackEnableOutput(0);
    library_ready = xmlSecInit() >= 0 && xmlSecCryptoAppInit(NULL) >= 0 && xmlSecCryptoInit() >= 0;
}

static bool init(struct error *error)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    xml_init();
    pthread_once(&once, init_once);
    return library_ready || failure(error, "xmlsec does not start");
}

static xmlSecKey *load_pem(const char *pem, xmlSecKeyDataFormat format)
{
    /* The empty password keeps OpenSSL from asking for one on the terminal. */
    return pem ? xmlSecCryptoAppKeyLoadMemory(BAD_CAST pem, strlen(pem), format, "", NULL, NULL)
               : NULL;
}

static xmlSecKey *load_key(const struct signature_key *key, bool to_sign)
{
    if (key->secret)
        return xmlSecKeyReadMemory(xmlSecKeyDataHmacId, key->secret, key->secret_size);
    if (!to_sign)
        return load_pem(key->certificate_pem, xmlSecKeyDataFormatCertPem);
    xmlSecKey *loaded = load_pem(key->private_pem, xmlSecKeyDataFormatPem);
    const char *pem = key->certificate_pem ? key->certificate_pem : "";
    if (loaded && xmlSecCryptoAppKeyCertLoadMemory(loaded, BAD_CAST pem, strlen(pem),
                                                   xmlSecKeyDataFormatPem) < 0) {
        xmlSecKeyDestroy(loaded);
        return NULL;
    }
    return loaded;
}

static xmlSecTransformId method_for(const struct signature_key *key)
{
    return key->secret ? xmlSecTransformHmacSha256Id : xmlSecTransformEcdsaSha256Id;
}

/* Allows the profile and nothing else: no XSLT, no XPath, nothing outside the document. With its
 * key set, xmlsec does not look at a peer's KeyInfo. */
static xmlSecDSigCtx *new_context(const struct signature_key *key, bool to_sign)
{
    xmlSecDSigCtx *context = xmlSecDSigCtxCreate(NULL);
    if (!context)
        return NULL;
    context->flags |= XMLSEC_DSIG_FLAGS_IGNORE_MANIFESTS;
    context->enabledReferenceUris =
        xmlSecTransformUriTypeEmpty | xmlSecTransformUriTypeSameDocument;
    context->signKey = load_key(key, to_sign);

    const xmlSecTransformId canonical[] = {xmlSecTransformInclC14NId, xmlSecTransformInclC14N11Id,
                                           xmlSecTransformExclC14NId};
    bool ready = context->signKey &&
                 xmlSecDSigCtxEnableSignatureTransform(context, method_for(key)) >= 0 &&
                 xmlSecDSigCtxEnableReferenceTransform(context, xmlSecTransformSha256Id) >= 0 &&
                 xmlSecDSigCtxEnableReferenceTransform(context, xmlSecTransformEnvelopedId) >= 0;
    for (size_t i = 0; ready && i < ARRAY_SIZE(canonical); i++)
        ready = xmlSecDSigCtxEnableSignatureTransform(context, canonical[i]) >= 0 &&
                xmlSecDSigCtxEnableReferenceTransform(context, canonical[i]) >= 0;
    if (ready)
        return context;
    xmlSecDSigCtxDestroy(context);
    return NULL;
}

/* Makes "#id" mean this element. False if the document has given the ID to another. */
static bool claim_id(xmlNode *element, const char *id)
{
    xmlAttr *attribute = (xmlAttr *)xml_attribute(element, "Id");
    if (attribute && !xmlGetID(element->doc, BAD_CAST id))
        xmlAddID(NULL, element->doc, BAD_CAST id, attribute);
    return attribute && xmlGetID(element->doc, BAD_CAST id) == attribute;
}

static xmlNode *add_template(xmlNode *element, const struct signature_key *key, const char *uri)
{
    xmlNode *signature =
        xmlSecTmplSignatureCreate(element->doc, xmlSecTransformInclC14NId, method_for(key), NULL);
    if (!signature)
        return NULL;
    xmlAddChild(element, signature);
    xmlNode *reference = xmlSecTmplSignatureAddReference(signature, xmlSecTransformSha256Id, NULL,
                                                         BAD_CAST uri, NULL);
    if (!reference || !xmlSecTmplReferenceAddTransform(reference, xmlSecTransformEnvelopedId))
        return NULL;
    if (key->secret)
        return signature;
    xmlNode *info = xmlSecTmplSignatureEnsureKeyInfo(signature, NULL);
    return info && xmlSecTmplKeyInfoAddX509Data(info) ? signature : NULL;
}

bool signature_add(xmlNode *element, const struct signature_key *key, struct error *error)
{
    uint8_t random[8];
    char uri[sizeof("#id") + 2 * sizeof(random)] = "#id";
    if (!init(error))
        return false;
    secret_random(random, sizeof(random));
    text_to_hex(random, sizeof(random), uri + strlen(uri));
    xml_set(element, "Id", uri + 1);

    xmlSecDSigCtx *context = new_context(key, true);
    if (!context)
        return failure(error, "the signing key or its certificate cannot be read");
    xmlNode *signature = claim_id(element, uri + 1) ? add_template(element, key, uri) : NULL;
    const bool done = signature && xmlSecDSigCtxSign(context, signature) >= 0;
    xmlSecDSigCtxDestroy(context);
    if (done && key->secret && key->name)
        xml_add(xml_add(signature, "KeyInfo", NULL), "KeyName", key->name);
    return done || failure(error, "cannot sign with that key; an X.509 key must be an EC key");
}

xmlNode *signature_of(const xmlNode *element)
{
    /* D.4.3 has the Signature element itself, though not its children, in the KRR's namespace. */
    return xml_child(element, NULL, "Signature");
}

static bool has_id(const xmlNode *element, const char *id)
{
    char own[ID_MAX];
    struct error ignored;
    return xml_read_text(xml_attribute(element, "Id"), own, sizeof(own), &ignored) &&
           strcmp(own, id) == 0;
}

struct coverage {
    xmlNode *covered;
    char uri[ID_MAX]; /* empty, or "#" and the covered element's Id */
    bool has_transforms;
};

/* A signature of anything but what the caller will read proves nothing. */
static bool find_coverage(xmlNode *info, xmlNode *element, xmlNode *content,
                          struct coverage *coverage, struct error *error)
{
    xmlNode *reference = xml_require(info, "Reference", error);
    xmlNode *uri = xml_attribute(reference, "URI");
    *coverage = (struct coverage){0};
    if (!reference || (uri && !xml_read_text(uri, coverage->uri, sizeof(coverage->uri), error)))
        return false;
    const unsigned long transforms = xmlChildElementCount(xml_optional(reference, "Transforms"));
    if (xml_next(reference) || transforms > TRANSFORM_LIMIT)
        return failure(error, "the signature has more references or transforms than the profile");
    coverage->has_transforms = transforms > 0;

    const char *id = coverage->uri + 1;
    if (!coverage->uri[0])
        coverage->covered = element;
    else if (coverage->uri[0] == '#' && id[0] && !id[strspn(id, ID_CHARACTERS)])
        coverage->covered = has_id(element, id) ? element : has_id(content, id) ? content : NULL;
    if (!coverage->covered)
        return failure(error, "the signature does not cover the %s", (const char *)element->name);
    /* xmlsec must resolve the very text that was checked here, not one with spaces around it. */
    xml_set(reference, "URI", coverage->uri);
    return true;
}

static bool check_full_length(const xmlNode *info, struct error *error)
{
    const xmlNode *length =
        xml_child(xml_optional(info, "SignatureMethod"), NULL, "HMACOutputLength");
    uint64_t bits = HMAC_BITS;
    return ((!length || xml_read_number(length, HMAC_BITS, &bits, error)) && bits == HMAC_BITS) ||
           failure(error, "the signature's HMAC is truncated");
}

static bool is_by_one_of(xmlNode *signature, const struct signature_key *keys, size_t key_count,
                         struct error *error)
{
    for (size_t i = 0; i < key_count; i++) {
        xmlSecDSigCtx *context = new_context(&keys[i], false);
        if (!context)
            return failure(error, "trusted signer %zu is not a certificate in PEM", i + 1);
        const bool good = xmlSecDSigCtxVerify(context, signature) >= 0 &&
                          context->status == xmlSecDSigStatusSucceeded;
        xmlSecDSigCtxDestroy(context);
        if (good)
            return true;
    }
    return failure(error, "the signature is wrong, or is not by a trusted key");
}

/* The examples in Annex D sign the element around the Signature without the transform that leaves
 * the Signature out. That can only mean the same, so xmlsec is shown a copy that lacks it. */
static xmlNode *add_unsigned_copy(xmlNode *element)
{
    xmlNode *copy = xmlDocCopyNode(element, element->doc, 1);
    if (!copy)
        return NULL;
    xmlNode *signature = signature_of(copy);
    xmlUnlinkNode(signature);
    xmlFreeNode(signature);
    return xmlAddChild(element, copy);
}

static bool verify_in_place(xmlNode *element, xmlNode *content, const struct signature_key *keys,
                            size_t key_count, struct error *error)
{
    xmlNode *signature = signature_of(element);
    xmlNode *info = xml_child(signature, XML_SIGNATURE_NAMESPACE, "SignedInfo");
    struct coverage coverage;
    if (!info || info != xmlFirstElementChild(signature))
        return failure(error, "the %s is not signed", (const char *)element->name);
    if (!find_coverage(info, element, content, &coverage, error) || !check_full_length(info, error))
        return false;
    signature->ns = info->ns;

    if (coverage.uri[0]) {
        const bool implied = coverage.covered == element && !coverage.has_transforms;
        xmlNode *target = implied ? add_unsigned_copy(element) : coverage.covered;
        if (!claim_id(target, coverage.uri + 1))
            return failure(error, "the signed element's Id is not its alone");
    }
    return is_by_one_of(signature, keys, key_count, error);
}

bool signature_verify(xmlNode *element, xmlNode *content, const struct signature_key *keys,
                      size_t key_count, struct error *error)
{
    if (!init(error))
        return false;
    xmlNode *signature = signature_of(element), *last = element->last;
    xmlNs *namespace = signature ? signature->ns : NULL;
    const bool good = verify_in_place(element, content, keys, key_count, error);
    if (signature)
        signature->ns = namespace;
    if (element->last != last) {
        xmlNode *copy = element->last;
        xmlUnlinkNode(copy);
        xmlFreeNode(copy);
    }
    return good;
}
