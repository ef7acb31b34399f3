#include "lib/datapath/call/backlog.h"

void backlog_stock_init(struct page_stock *stock, struct backlog_page *pages, size_t count,
                        struct page_stock *lender)
{
    *stock = (struct page_stock){
        .first = pages, .untouched = pages, .end = pages + count, .lender = lender};
}

static struct backlog_page *take_page(struct page_stock *stock)
{
    for (; stock; stock = stock->lender) {
        struct backlog_page *page = stock->returned;
        if (page) {
            stock->returned = page->next;
            return page;
        }
        if (stock->untouched < stock->end)
            return stock->untouched++;
    }
    return NULL;
}

static void drop_head(struct backlog *backlog)
{
    struct backlog_page *page = backlog->head;
    backlog->head = page->next;
    backlog->offset = 0;
    struct page_stock *owner = backlog->stock;
    while ((uintptr_t)page < (uintptr_t)owner->first || (uintptr_t)page >= (uintptr_t)owner->end)
        owner = owner->lender;
    page->next = owner->returned;
    owner->returned = page;
}

void *backlog_push(struct backlog *backlog, size_t size)
{
    if (!backlog->head || backlog->tail->used + size > sizeof(backlog->tail->octets)) {
        struct backlog_page *page = take_page(backlog->stock);
        if (!page)
            return NULL;
        page->next = NULL;
        page->used = 0;
        *(backlog->head ? &backlog->tail->next : &backlog->head) = page;
        backlog->tail = page;
    }
    void *record = backlog->tail->octets + backlog->tail->used;
    backlog->tail->used += size;
    backlog->count++;
    return record;
}

void backlog_pop(struct backlog *backlog, size_t size)
{
    backlog->count--;
    backlog->offset += size;
    if (backlog->offset == backlog->head->used)
        drop_head(backlog);
}
