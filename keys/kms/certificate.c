#include "keys/kms/certificate.h"

#include <string.h>
#include <strings.h>

#include "keys/kms/protection.h"

enum { USER_ID_FORMAT_UID = 2, PARAMETER_SET = 1 };

bool kms_read_uri(const xmlNode *parent, const char *name, char uri[IDENTITY_URI_MAX],
                  struct error *error)
{
    const xmlNode *element = xml_require(parent, name, error);
    if (!xml_read_text(element, uri, IDENTITY_URI_MAX, error))
        return false;
    if (identity_check_uri(uri, error))
        return true;
    xml_blame(error, element);
    return false;
}

bool kms_read_revoked(const xmlNode *parent, bool *revoked, struct error *error)
{
    const xmlNode *element = xml_optional(parent, "Revoked");
    return !element || xml_read_boolean(element, revoked, error);
}

static bool read_attributes(const xmlNode *element, struct kms_certificate *certificate,
                            struct error *error)
{
    const xmlNode *role = xml_attribute(element, "Role");
    const xmlNode *gateway = xml_attribute(element, "IsSecurityGateway");
    char text[32] = "Root";
    if (role && !xml_read_text(role, text, sizeof(text), error))
        return false;
    certificate->external = strcasecmp(text, "Root") != 0;
    return !gateway || xml_read_boolean(gateway, &certificate->security_gateway, error);
}

static bool read_validity(const xmlNode *element, struct kms_certificate *certificate,
                          struct error *error)
{
    const xmlNode *from = xml_optional(element, "ValidFrom");
    const xmlNode *to = xml_optional(element, "ValidTo");
    return (!from || xml_read_time(from, &certificate->valid_from, error)) &&
           (!to || xml_read_time(to, &certificate->valid_to, error)) &&
           kms_read_revoked(element, &certificate->revoked, error);
}

static bool check_is(const xmlNode *element, uint64_t supported, struct error *error)
{
    uint64_t value;
    return xml_read_number(element, UINT32_MAX, &value, error) &&
           (value == supported ||
            xml_failure(error, element, "only %u is supported", (unsigned)supported));
}

static bool read_scheme(const xmlNode *element, struct kms_certificate *certificate,
                        struct error *error)
{
    const xmlNode *set = xml_optional(element, "ParameterSet");
    uint64_t period, offset;
    if (!check_is(xml_require(element, "UserIdFormat", error), USER_ID_FORMAT_UID, error) ||
        (set && !check_is(set, PARAMETER_SET, error)) ||
        !xml_read_number(xml_require(element, "UserKeyPeriod", error), UINT32_MAX, &period,
                         error) ||
        !xml_read_number(xml_require(element, "UserKeyOffset", error), UINT32_MAX, &offset, error))
        return false;
    certificate->key_period = (uint32_t)period;
    certificate->key_offset = (uint32_t)offset;
    return period || xml_failure(error, element, "UserKeyPeriod is 0");
}

bool kms_certificate_read(const xmlNode *element, struct kms_certificate *certificate,
                          struct error *error)
{
    static const struct kms_protection none;
    const xmlNode *name = xml_optional(element, "CertUri");
    *certificate = (struct kms_certificate){0};
    return element && read_attributes(element, certificate, error) &&
           (!name || xml_read_text(name, certificate->cert_uri, IDENTITY_URI_MAX, error)) &&
           kms_read_uri(element, "KmsUri", certificate->kms_uri, error) &&
           read_validity(element, certificate, error) && read_scheme(element, certificate, error) &&
           kms_read_key(&none, "", xml_require(element, "PubEncKey", error),
                        certificate->sakke_public, SAKKE_POINT_SIZE, error) &&
           kms_read_key(&none, "", xml_require(element, "PubAuthKey", error),
                        certificate->eccsi_public, ECCSI_POINT_SIZE, error);
}

void kms_certificate_write(xmlNode *element, const struct kms_certificate *certificate)
{
    xml_set(element, "Version", certificate->security_gateway ? "1.2.0" : "1.1.0");
    xml_set(element, "Role", certificate->external ? "External" : "Root");
    if (certificate->security_gateway)
        xml_set(element, "IsSecurityGateway", "true");
    if (certificate->cert_uri[0])
        xml_add(element, "CertUri", certificate->cert_uri);
    xml_add(element, "KmsUri", certificate->kms_uri);
    if (certificate->valid_from)
        xml_add_time(element, "ValidFrom", certificate->valid_from);
    if (certificate->valid_to)
        xml_add_time(element, "ValidTo", certificate->valid_to);
    if (certificate->revoked)
        xml_add(element, "Revoked", "true");
    xml_add_number(element, "UserIdFormat", USER_ID_FORMAT_UID);
    xml_add_number(element, "UserKeyPeriod", certificate->key_period);
    xml_add_number(element, "UserKeyOffset", certificate->key_offset);
    xml_add_hex(element, "PubEncKey", certificate->sakke_public, SAKKE_POINT_SIZE);
    xml_add_hex(element, "PubAuthKey", certificate->eccsi_public, ECCSI_POINT_SIZE);
    xml_add_number(element, "ParameterSet", PARAMETER_SET);
}
