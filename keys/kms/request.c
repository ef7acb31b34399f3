#include "keys/kms/request.h"

#include "keys/kms/certificate.h"

/* The schema gives KrrList the type of a KRR, so it is the KRR under another name. */
static bool add_redirect(xmlNode *content, const xmlNode *redirect, struct error *error)
{
    xmlNode *list = xml_add(content, "KrrList", NULL);
    list->properties = xmlCopyPropList(list, redirect->properties);
    for (xmlNode *child = redirect->children; child; child = child->next)
        if (!xmlAddChild(list, xmlDocCopyNode(child, list->doc, 1)))
            return failure(error, "out of memory");
    return true;
}

char *kms_request_write(const struct kms_request *request, const struct kms_protection *protection,
                        const xmlNode *redirect, struct error *error)
{
    const bool sign = kms_protection_signs(protection);
    xmlNode *root = xml_new(KMS_NAMESPACE, sign ? "SignedKmsRequest" : "KmsRequest");
    xmlNode *content = sign ? xml_add(root, "KmsRequest", NULL) : root;
    xml_set(content, "Version", "1.1.0");
    xml_add(content, "UserUri", request->user_uri);
    xml_add(content, "KmsUri", request->kms_uri);
    xml_add_time(content, "Time", request->time);
    xml_add(content, "ClientReqUrl", request->url);
    const bool done = (!redirect || add_redirect(content, redirect, error)) &&
                      (!sign || kms_protection_sign(protection, request->user_uri, content, error));
    char *text = done ? xml_serialize(root->doc, NULL) : NULL;
    xmlFreeDoc(root->doc);
    return text;
}

static bool read_root(xmlNode *root, const struct kms_protection *protection,
                      struct kms_request *request, struct error *error)
{
    xmlNode *content =
        xml_is(root, KMS_NAMESPACE, "SignedKmsRequest") ? xml_optional(root, "KmsRequest") : root;
    if (!xml_is(content, KMS_NAMESPACE, "KmsRequest"))
        return failure(error, "not a KmsRequest");
    request->has_redirect = xml_optional(content, "KrrList");
    return kms_read_uri(content, "UserUri", request->user_uri, error) &&
           kms_read_uri(content, "KmsUri", request->kms_uri, error) &&
           xml_read_time(xml_require(content, "Time", error), &request->time, error) &&
           xml_read_text(xml_require(content, "ClientReqUrl", error), request->url,
                         sizeof(request->url), error) &&
           (!kms_protection_signs(protection) ||
            kms_protection_verify(protection, request->user_uri, content, error));
}

bool kms_request_read(const void *octets, size_t size, const struct kms_protection *protection,
                      struct kms_request *request, struct error *error)
{
    xmlDoc *document = xml_parse(octets, size, KMS_REQUEST_MAX, error);
    const bool read =
        document && read_root(xmlDocGetRootElement(document), protection, request, error);
    xmlFreeDoc(document);
    return read;
}
