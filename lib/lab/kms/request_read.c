#include "lib/lab/kms/documents.h"

#include "keys/kms/certificate.h"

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
