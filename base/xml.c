#include "base/xml.h"

#include <ctype.h>
#include <limits.h>
#include <pthread.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>
#include <time.h>

#include <libxml/SAX2.h>
#include <libxml/parserInternals.h>

#include "base/file.h"
#include "base/secret.h"
#include "base/text.h"

#define XML_SPACE " \t\r\n"

static void init_once(void)
{
    xmlMemSetup(secret_release, malloc, secret_resize, strdup);
    xmlInitParser();
}

static void ignore_error(void *context, xmlError *problem)
{
}

void xml_init(void)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, init_once);
    /* This is per thread. Without it libxml2 prints a peer's text on standard error. */
    xmlSetStructuredErrorFunc(NULL, ignore_error);
}

struct parsing {
    struct error *error;
    bool refused;
};

static void refuse(xmlParserCtxt *parser, const char *reason)
{
    struct parsing *parsing = parser->_private;
    if (!parsing->refused)
        error_set(parsing->error, "line %d: bad XML: %.*s", xmlSAX2GetLineNumber(parser),
                  (int)strcspn(reason, "\n"), reason);
    parsing->refused = true;
}

static void on_error(void *parser, xmlError *problem)
{
    if (problem->level >= XML_ERR_ERROR)
        refuse(parser, problem->message ? problem->message : "malformed");
}

static void on_doctype(void *parser, const xmlChar *name, const xmlChar *public_id,
                       const xmlChar *system_id)
{
    refuse(parser, "a DTD is not allowed");
    xmlStopParser(parser);
}

static void on_element(void *context, const xmlChar *name, const xmlChar *prefix,
                       const xmlChar *uri, int namespace_count, const xmlChar **namespaces,
                       int attribute_count, int defaulted_count, const xmlChar **attributes)
{
    xmlParserCtxt *parser = context;
    const struct parsing *parsing = parser->_private;
    if (parser->nodeNr >= XML_DEPTH_LIMIT)
        refuse(parser, "elements are nested too deeply");
    if (parsing->refused)
        xmlStopParser(parser);
    else
        xmlSAX2StartElementNs(parser, name, prefix, uri, namespace_count, namespaces,
                              attribute_count, defaulted_count, attributes);
}

/* libxml2 takes quadratic time over an element's attributes, before any callback sees them. */
static bool has_too_many_attributes(const char *text)
{
    unsigned count = 0;
    for (text = strpbrk(text, "<="); text; text = strpbrk(text + 1, "<=")) {
        const char after = text[1 + strspn(text + 1, XML_SPACE)];
        if (*text == '<')
            count = 0;
        else if ((after == '"' || after == '\'') && ++count > XML_ATTRIBUTE_LIMIT)
            return true;
    }
    return false;
}

static xmlDoc *parse_utf8(const char *text, struct error *error)
{
    const char *first = text + strspn(text, XML_SPACE);
    if (!*first || has_too_many_attributes(text)) {
        error_set(error, "bad XML: %s", *first ? "an element has too many attributes" : "empty");
        return NULL;
    }
    /* XML forbids white space before the declaration, but pasted documents have it. */
    if (strncmp(first, "<?xml", 5) == 0)
        text = first;

    xmlParserCtxt *parser = xmlNewParserCtxt();
    if (!parser) {
        error_set(error, "out of memory");
        return NULL;
    }
    struct parsing parsing = {.error = error};
    parser->_private = &parsing;
    parser->sax->serror = on_error;
    parser->sax->internalSubset = on_doctype;
    parser->sax->startElementNs = on_element;
    xmlDoc *document =
        xmlCtxtReadMemory(parser, text, (int)strlen(text), NULL, "UTF-8",
                          XML_PARSE_NONET | XML_PARSE_IGNORE_ENC | XML_PARSE_BIG_LINES);
    if (!document || !xmlDocGetRootElement(document))
        refuse(parser, "malformed");
    xmlFreeParserCtxt(parser);
    if (!parsing.refused)
        return document;
    xmlFreeDoc(document);
    return NULL;
}

xmlDoc *xml_parse(const void *octets, size_t size, size_t limit, struct error *error)
{
    xml_init();
    if (size > limit || size > INT_MAX / 2) {
        error_set(error, "the XML is larger than the limit of %zu bytes", limit);
        return NULL;
    }
    size_t text_size;
    char *text = file_text_from_saved(size ? octets : "", size, &text_size, error);
    if (!text) {
        error_prefix(error, "bad XML");
        return NULL;
    }
    xmlDoc *document = parse_utf8(text, error);
    secret_release(text);
    return document;
}

static const char *namespace_of(const xmlNode *node)
{
    return node && node->ns && node->ns->href ? (const char *)node->ns->href : "";
}

bool xml_is(const xmlNode *node, const char *namespace, const char *name)
{
    return node && node->type == XML_ELEMENT_NODE && strcmp((const char *)node->name, name) == 0 &&
           (!namespace || strcmp(namespace_of(node), namespace) == 0);
}

static xmlNode *first_from(xmlNode *node, const char *namespace, const char *name)
{
    while (node && !xml_is(node, namespace, name))
        node = node->next;
    return node;
}

xmlNode *xml_child(const xmlNode *parent, const char *namespace, const char *name)
{
    return parent ? first_from(parent->children, namespace, name) : NULL;
}

xmlNode *xml_next(const xmlNode *node)
{
    return node ? first_from(node->next, namespace_of(node), (const char *)node->name) : NULL;
}

xmlNode *xml_optional(const xmlNode *parent, const char *name)
{
    return xml_child(parent, namespace_of(parent), name);
}

xmlNode *xml_require(const xmlNode *parent, const char *name, struct error *error)
{
    xmlNode *child = xml_optional(parent, name);
    if (parent && !child) {
        error_set(error, "%s is missing", name);
        xml_blame(error, parent);
    }
    return child;
}

xmlNode *xml_attribute(const xmlNode *element, const char *name)
{
    return element ? (xmlNode *)xmlHasNsProp(element, BAD_CAST name, NULL) : NULL;
}

void xml_blame(struct error *error, const xmlNode *node)
{
    const xmlNode *element = node->type == XML_ATTRIBUTE_NODE ? node->parent : node;
    error_prefix(error, "line %ld: %s", xmlGetLineNo(element), (const char *)node->name);
}

xmlNode *xml_walk(const xmlNode *element, const xmlNode *root)
{
    xmlNode *next = xmlFirstElementChild((xmlNode *)element);
    for (; !next && element != root; element = element->parent)
        next = xmlNextElementSibling((xmlNode *)element);
    return next;
}

char *xml_text(const xmlNode *node)
{
    char *text = node ? (char *)xmlNodeGetContent(node) : NULL;
    if (!text)
        return NULL;
    const char *start = text + strspn(text, XML_SPACE);
    size_t length = strlen(start);
    while (length && strchr(XML_SPACE, start[length - 1]))
        length--;
    memmove(text, start, length);
    text[length] = '\0';
    return text;
}

bool xml_read_text(const xmlNode *node, char *out, size_t capacity, struct error *error)
{
    if (!node)
        return false;
    char *text = xml_text(node);
    const bool fits = text && strlen(text) < capacity;
    if (fits)
        memcpy(out, text, strlen(text) + 1);
    secret_release(text);
    return fits || xml_failure(error, node, "longer than the limit of %zu bytes", capacity - 1);
}

bool xml_read_number(const xmlNode *node, uint64_t limit, uint64_t *number, struct error *error)
{
    char text[32];
    return xml_read_text(node, text, sizeof(text), error) &&
           (text_to_number(text, limit, number) ||
            xml_failure(error, node, "not a number from 0 to %llu", (unsigned long long)limit));
}

bool xml_read_boolean(const xmlNode *node, bool *value, struct error *error)
{
    char text[32];
    if (!xml_read_text(node, text, sizeof(text), error))
        return false;
    *value = strcasecmp(text, "true") == 0 || strcmp(text, "1") == 0;
    return *value || strcasecmp(text, "false") == 0 || strcmp(text, "0") == 0 ||
           xml_failure(error, node, "neither true nor false");
}

bool xml_read_time(const xmlNode *node, int64_t *time, struct error *error)
{
    char text[64];
    if (!xml_read_text(node, text, sizeof(text), error))
        return false;
    struct tm fields = {0};
    const char *rest = strptime(text, "%Y-%m-%dT%H:%M:%S", &fields);
    if (rest && rest[0] == '.' && isdigit((unsigned char)rest[1]))
        rest += 1 + strspn(rest + 1, "0123456789");
    if (rest && *rest)
        rest = strptime(rest, "%z", &fields);
    if (!rest || *rest)
        return xml_failure(error, node, "not a time such as 2026-01-31T12:00:00Z");
    const long zone = fields.tm_gmtoff;
    *time = timegm(&fields) - zone;
    return true;
}
