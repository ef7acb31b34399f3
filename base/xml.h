/* XML from peers and files, on libxml2. Any thread but a worker may use it, each with its own
 * documents. Documents may hold keys, so libxml2 wipes all memory that it frees. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include <libxml/tree.h>

#include "base/error.h"

enum { XML_DEPTH_LIMIT = 64, XML_ATTRIBUTE_LIMIT = 256 };

/* Parses UTF-8, UTF-16 or UTF-32 of at most `limit` octets. Refuses a DTD, so it expands no entity
 * and fetches nothing. Returns NULL, or a document with a root, for xmlFreeDoc. */
xmlDoc *xml_parse(const void *octets, size_t size, size_t limit, struct error *error);

/* ---- Reading. A NULL node is an absent one, and a NULL namespace matches any. ---- */

bool xml_is(const xmlNode *node, const char *namespace, const char *name);

/* The first child of that name. */
xmlNode *xml_child(const xmlNode *parent, const char *namespace, const char *name);

/* The next sibling with the same name and namespace. */
xmlNode *xml_next(const xmlNode *node);

/* The element after this one in document order, or NULL at the end of `root`. */
xmlNode *xml_walk(const xmlNode *element, const xmlNode *root);

/* The text of an element or attribute without the white space around it, for secret_release.
 * NULL if the node is absent. */
char *xml_text(const xmlNode *node);

/* The attribute of that name and no namespace, as a node that the other readers take. */
xmlNode *xml_attribute(const xmlNode *element, const char *name);

/* Sets an error that names the node and its line. Like `failure`, it is false. */
#define xml_failure(error, node, ...) (error_set(error, __VA_ARGS__), xml_blame(error, node), false)
void xml_blame(struct error *error, const xmlNode *node);

/* The child of that name in its parent's namespace, or NULL with an error that says so. */
xmlNode *xml_require(const xmlNode *parent, const char *name, struct error *error);

/* The child of that name in its parent's namespace, or NULL. */
xmlNode *xml_optional(const xmlNode *parent, const char *name);

/* Each of these is false for an absent node, leaving the error alone, so that it can take what
 * xml_require returns. */
bool xml_read_text(const xmlNode *node, char *out, size_t capacity, struct error *error);
bool xml_read_number(const xmlNode *node, uint64_t limit, uint64_t *number, struct error *error);
bool xml_read_boolean(const xmlNode *node, bool *value, struct error *error);
/* An xsd:dateTime as Unix seconds. With no zone it is UTC. */
bool xml_read_time(const xmlNode *node, int64_t *time, struct error *error);

/* ---- Writing. Text stays text: markup is escaped, and control characters become \xNN. ---- */

/* The root element of a new document, in a default namespace unless that is NULL. Free with
 * xmlFreeDoc(root->doc). These abort if memory runs out. */
xmlNode *xml_new(const char *namespace, const char *name);

/* Appends an element in its parent's namespace. The text may be NULL. */
xmlNode *xml_add(xmlNode *parent, const char *name, const char *text);
xmlNode *xml_add_number(xmlNode *parent, const char *name, uint64_t number);
xmlNode *xml_add_time(xmlNode *parent, const char *name, int64_t time);
xmlNode *xml_add_hex(xmlNode *parent, const char *name, const uint8_t *octets, size_t size);

/* Appends an element that declares another default namespace. */
xmlNode *xml_add_in(xmlNode *parent, const char *namespace, const char *name);

void xml_set(xmlNode *element, const char *attribute, const char *value);

/* The document as terminated UTF-8, for secret_release. `size` may be NULL. */
char *xml_serialize(xmlDoc *document, size_t *size);

/* The same for the document of that root, which it frees. */
char *xml_finish(xmlNode *root);

/* Readies libxml2. The functions above do it themselves; call it before other uses of libxml2. */
void xml_init(void);
