#include "keys/kms/encrypted.h"

#include "keys/kms/signature.h"

xmlNode *encrypted_add(xmlNode *parent, const char *name, const char *algorithm,
                       const char *key_name, const char *value)
{
    xmlNode *element = xml_add_in(parent, XML_ENCRYPTION_NAMESPACE, name);
    xml_set(xml_add(element, "EncryptionMethod", NULL), "Algorithm", algorithm);
    xml_add(xml_add_in(element, XML_SIGNATURE_NAMESPACE, "KeyInfo"), "KeyName", key_name);
    xml_add(xml_add(element, "CipherData", NULL), "CipherValue", value);
    return element;
}

char *encrypted_value(const xmlNode *element)
{
    return xml_text(xml_optional(xml_optional(element, "CipherData"), "CipherValue"));
}
