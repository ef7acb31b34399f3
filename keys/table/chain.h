/* The chains of a hash table that the control thread changes while workers read it without a lock.
 * A table is an array of pointers, each to the first link of a chain. Every change takes constant
 * time, however long the chain is. */
#pragma once

#include <ctype.h>
#include <stdbool.h>

#include "keys/table/shared.h"

/* A member of an entry, which has one for each table that it is in. */
struct chain_link {
    struct chain_link *next;     /* published */
    struct chain_link *previous; /* that of a chain's first link is its last */
};

/* FNV-1a. */
static inline uint32_t chain_hash(const char *text, bool any_case)
{
    uint32_t hash = 0x811c9dc5;
    for (const uint8_t *at = (const uint8_t *)text; *at; at++)
        hash = (hash ^ (uint8_t)(any_case ? tolower(*at) : *at)) * 0x01000193;
    return hash ^ hash >> 16;
}

static inline void *chain_entry_at(struct chain_link *link, size_t offset)
{
    return link ? (char *)link - offset : NULL;
}

/* For any reader: the entry that a bucket or a link's `next` leads to, or NULL. */
#define CHAIN_ENTRY(place, type, member)                                                           \
    ((type *)chain_entry_at(PUBLISHED(place), offsetof(type, member)))

/* A reader that is part of the way along will come to it. */
static inline void chain_append(struct chain_link **bucket, struct chain_link *link)
{
    struct chain_link *first = *bucket, **end = first ? &first->previous->next : bucket;
    *link = (struct chain_link){.previous = first ? first->previous : link};
    if (first)
        first->previous = link;
    PUBLISH(*end, link);
}

static inline void chain_prepend(struct chain_link **bucket, struct chain_link *link)
{
    struct chain_link *first = *bucket;
    *link = (struct chain_link){.next = first, .previous = first ? first->previous : link};
    if (first)
        first->previous = link;
    PUBLISH(*bucket, link);
}

/* The link still leads to the rest of the chain, for a reader that has reached it. So retire its
 * entry, and do not add it again. */
static inline void chain_remove(struct chain_link **bucket, const struct chain_link *link)
{
    struct chain_link **place = *bucket == link ? bucket : &link->previous->next;
    (link->next ? link->next : *bucket)->previous = link->previous;
    PUBLISH(*place, link->next);
}
