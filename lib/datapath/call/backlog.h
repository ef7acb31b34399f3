/* The frames of a spurt that wait for long, packed into pages. A call has a few pages of its own,
 * and borrows more from its worker's reserve. Only the worker uses either. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum { BACKLOG_PAGE_SIZE = 512 };

struct backlog_page {
    struct backlog_page *next;
    uint16_t used;
    uint8_t octets[BACKLOG_PAGE_SIZE - sizeof(void *) - sizeof(uint16_t)];
};

struct page_stock {
    struct backlog_page *first, *untouched, *end;
    struct backlog_page *returned;
    struct page_stock *lender; /* for when it has none left; or NULL */
};

/* Does not touch the pages. */
void backlog_stock_init(struct page_stock *stock, struct backlog_page *pages, size_t count,
                        struct page_stock *lender);

/* Records of any size, first in and first out. */
struct backlog {
    uint16_t count;
    uint16_t offset; /* of the first record in `head` */
    struct backlog_page *head, *tail;
    struct page_stock *stock;
};

/* Adds a record, and returns where to write it; or NULL if no page is left. It is not aligned. */
void *backlog_push(struct backlog *backlog, size_t size);

static inline const void *backlog_first(const struct backlog *backlog)
{
    return backlog->head->octets + backlog->offset;
}

/* `size` is what the first record was pushed with. */
void backlog_pop(struct backlog *backlog, size_t size);
