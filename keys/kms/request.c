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
