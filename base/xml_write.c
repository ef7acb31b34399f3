#include "base/xml.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#include "base/memory.h"
#include "base/secret.h"
#include "base/text.h"

static xmlChar *printable(const char *text)
{
    const size_t capacity = 4 * strlen(text) + 1;
    char *shown = memory_checked(malloc(capacity));
    text_printable(shown, capacity, text);
    return BAD_CAST shown;
}

static xmlNode *declare(xmlNode *element, const char *namespace)
{
    if (namespace)
        xmlSetNs(element, memory_checked(xmlNewNs(element, BAD_CAST namespace, NULL)));
    return element;
}

xmlNode *xml_new(const char *namespace, const char *name)
{
    xml_init();
    xmlDoc *document = memory_checked(xmlNewDoc(BAD_CAST "1.0"));
    xmlNode *root = memory_checked(xmlNewDocNode(document, NULL, BAD_CAST name, NULL));
    xmlDocSetRootElement(document, root);
    return declare(root, namespace);
}

xmlNode *xml_add(xmlNode *parent, const char *name, const char *text)
{
    xmlChar *shown = text ? printable(text) : NULL;
    xmlNode *element = memory_checked(xmlNewTextChild(parent, NULL, BAD_CAST name, shown));
    secret_release(shown);
    return element;
}

xmlNode *xml_add_in(xmlNode *parent, const char *namespace, const char *name)
{
    return declare(xml_add(parent, name, NULL), namespace);
}

xmlNode *xml_add_number(xmlNode *parent, const char *name, uint64_t number)
{
    char text[24];
    snprintf(text, sizeof(text), "%" PRIu64, number);
    return xml_add(parent, name, text);
}

xmlNode *xml_add_time(xmlNode *parent, const char *name, int64_t time)
{
    const time_t seconds = time;
    struct tm fields = {0};
    char text[40];
    gmtime_r(&seconds, &fields);
    strftime(text, sizeof(text), "%Y-%m-%dT%H:%M:%SZ", &fields);
    return xml_add(parent, name, text);
}

xmlNode *xml_add_hex(xmlNode *parent, const char *name, const uint8_t *octets, size_t size)
{
    char *hex = memory_checked(malloc(2 * size + 1));
    text_to_hex(octets, size, hex);
    xmlNode *element = xml_add(parent, name, hex);
    secret_release(hex);
    return element;
}

void xml_set(xmlNode *element, const char *attribute, const char *value)
{
    xmlChar *shown = printable(value);
    memory_checked(xmlSetProp(element, BAD_CAST attribute, shown));
    secret_release(shown);
}

char *xml_serialize(xmlDoc *document, size_t *size)
{
    xmlChar *text = NULL;
    int length = 0;
    xmlDocDumpMemoryEnc(document, &text, &length, "UTF-8");
    if (size)
        *size = (size_t)length;
    return memory_checked(text);
}

char *xml_finish(xmlNode *root)
{
    char *text = xml_serialize(root->doc, NULL);
    xmlFreeDoc(root->doc);
    return text;
}
