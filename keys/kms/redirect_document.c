#include "keys/kms/redirect.h"

#include "keys/kms/certificate.h"

#define REDIRECT_NAMESPACE "urn:3gpp:ns:mcsecKMSKRR:1.0"

static const struct {
    const char *uri, *kms_uri, *list;
} names[KMS_SIDES] = {
    [KMS_INITIATOR] = {"InitiatorUri", "InitiatorKmsUri", "InitiatorKmsList"},
    [KMS_RECEIVER] = {"ReceiverUri", "ReceiverKmsUri", "ReceiverKmsList"},
};

static xmlNode *embedded_in(const xmlNode *element)
{
    return xml_optional(xml_optional(element, "ReceivedKmsRedirectResponse"),
                        "KmsRedirectResponse");
}

static bool read_list(const xmlNode *element, struct kms_list *list, struct error *error)
{
    list->any = xml_optional(element, "ANY");
    for (const xmlNode *entry = xml_optional(element, "KmsUri"); entry; entry = xml_next(entry)) {
        if (list->any)
            return xml_failure(error, element, "it has both ANY and entries");
        if (list->count == KMS_LIST_LIMIT)
            return xml_failure(error, element, "it has more than %d entries", KMS_LIST_LIMIT);
        if (!xml_read_text(entry, list->uris[list->count++], IDENTITY_URI_MAX, error))
            return false;
    }
    return element;
}

static bool read_root(const xmlNode *root, struct kms_redirect *redirect, struct error *error)
{
    if (!xml_is(root, REDIRECT_NAMESPACE, "KmsRedirectResponse"))
        return failure(error, "not a KmsRedirectResponse of " REDIRECT_NAMESPACE);
    for (const xmlNode *inner = embedded_in(root); inner; inner = embedded_in(inner))
        redirect->nesting++;
    bool good = xml_read_time(xml_require(root, "Time", error), &redirect->time, error) &&
                kms_read_uri(root, "KRRCreatorUri", redirect->creator, error);
    for (int side = 0; good && side < KMS_SIDES; side++)
        good = kms_read_uri(root, names[side].uri, redirect->sides[side].uri, error) &&
               kms_read_uri(root, names[side].kms_uri, redirect->sides[side].kms_uri, error) &&
               read_list(xml_require(root, names[side].list, error),
                         &redirect->sides[side].acceptable, error);
    return good;
}

bool kms_redirect_read(const void *octets, size_t size, const struct signature_key *signers,
                       size_t signer_count, struct kms_redirect *redirect, struct error *error)
{
    *redirect = (struct kms_redirect){.document = xml_parse(octets, size, KMS_REDIRECT_MAX, error)};
    xmlNode *root = xmlDocGetRootElement(redirect->document);
    if (!root || !read_root(root, redirect, error)) {
        kms_redirect_clear(redirect);
        return false;
    }
    struct error ignored;
    redirect->trusted =
        signer_count && signature_verify(root, NULL, signers, signer_count, &ignored);
    return true;
}

void kms_redirect_clear(struct kms_redirect *redirect)
{
    xmlFreeDoc(redirect->document);
    redirect->document = NULL;
}

static void remove_node(xmlNode *node)
{
    xmlUnlinkNode(node);
    xmlFreeNode(node);
}

/* Cutting off the oldest KRR spoils the signature of each one around it, so those go too. */
static bool embed(xmlNode *root, const struct kms_redirect *received, struct error *error)
{
    xmlNode *level = xmlDocCopyNode(xmlDocGetRootElement(received->document), root->doc, 1);
    if (!level)
        return failure(error, "the KRR to embed was not read from XML");
    xmlAddChild(xml_add(root, "ReceivedKmsRedirectResponse", NULL), level);
    if (received->nesting < KMS_REDIRECT_NESTING)
        return true;
    for (int depth = 1; depth < KMS_REDIRECT_NESTING; depth++) {
        remove_node(signature_of(level));
        level = embedded_in(level);
    }
    remove_node(signature_of(level));
    remove_node(xml_optional(level, "ReceivedKmsRedirectResponse"));
    return true;
}

static void add_list(xmlNode *element, const struct kms_list *list)
{
    if (list->any)
        xml_add(element, "ANY", NULL);
    for (size_t i = 0; !list->any && i < list->count; i++)
        xml_add(element, "KmsUri", list->uris[i]);
}

char *kms_redirect_write(const struct kms_redirect *redirect, const struct kms_redirect *received,
                         const struct signature_key *signer, size_t *size, struct error *error)
{
    xmlNode *root = xml_new(REDIRECT_NAMESPACE, "KmsRedirectResponse");
    xml_set(root, "Version", "1.0.0");
    xml_add_time(root, "Time", redirect->time);
    xml_add(root, "KRRCreatorUri", redirect->creator);
    for (int side = 0; side < KMS_SIDES; side++) {
        xml_add(root, names[side].uri, redirect->sides[side].uri);
        xml_add(root, names[side].kms_uri, redirect->sides[side].kms_uri);
    }
    for (int side = 0; side < KMS_SIDES; side++)
        add_list(xml_add(root, names[side].list, NULL), &redirect->sides[side].acceptable);
    const bool done = (!received || embed(root, received, error)) &&
                      (!signer || signature_add(root, signer, error));
    char *text = done ? xml_serialize(root->doc, size) : NULL;
    xmlFreeDoc(root->doc);
    return text;
}
