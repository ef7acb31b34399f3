#include "lib/proto/sip/body.h"

#include <assert.h>
#include <stdio.h>

#include "base/memory.h"

enum { BOUNDARY_MAX = 70 };

#define MULTIPART "multipart/"
#define CONTENT_TYPE "Content-Type:"

struct sip_part *sip_body_add(struct sip_body *body, const char *type, const void *octets,
                              size_t size)
{
    assert(body->count < SIP_MAX_PARTS);
    struct sip_part *part = &body->parts[body->count++];
    *part = (struct sip_part){.octets = octets, .size = size};
    snprintf(part->type, sizeof(part->type), "%s", type);
    return part;
}

const struct sip_part *sip_body_find(const struct sip_body *body, const char *type)
{
    for (unsigned i = 0; i < body->count; i++)
        if (!strcasecmp(body->parts[i].type, type))
            return &body->parts[i];
    return NULL;
}

static const char *skip_blanks(const char *at, const char *end)
{
    while (at < end && (*at == ' ' || *at == '\t'))
        at++;
    return at;
}

/* What follows the line end at `at`, or NULL if there is none. */
static const char *past_line_end(const char *at, const char *end)
{
    at += at < end && *at == '\r';
    return at < end && *at == '\n' ? at + 1 : NULL;
}

struct delimiter {
    const char *start; /* of its line */
    const char *next;  /* the part after it, or NULL after the last */
    bool bare;         /* its line ends in LF alone, as some senders' do */
};

/* Only a whole line is a delimiter. Once one has ended in CRLF, the others must follow a CRLF. */
static bool find_delimiter(const char *from, const char *end, const char *dashed, bool after_crlf,
                           struct delimiter *found)
{
    const size_t length = strlen(dashed);
    for (const char *at = from; (at = memmem(at, end - at, dashed, length)); at++) {
        if (at > from && (at[-1] != '\n' || (after_crlf && (at - from < 2 || at[-2] != '\r'))))
            continue;
        const bool last = end - (at + length) >= 2 && !memcmp(at + length, "--", 2);
        const char *rest = skip_blanks(at + length + 2 * last, end);
        const char *next = past_line_end(rest, end);
        if (!next && !(last && rest == end))
            continue;
        *found = (struct delimiter){at, last ? NULL : next, next == rest + 1};
        return true;
    }
    return false;
}

static bool add_part(struct sip_body *body, const char *at, const char *end, struct error *error)
{
    if (body->count == SIP_MAX_PARTS)
        return failure(error, "the body has more than %d parts", SIP_MAX_PARTS);
    char type[SIP_TYPE_MAX] = "";
    while (at < end && !past_line_end(at, end)) {
        const char *line_end = memchr(at, '\n', end - at);
        if (!line_end)
            return failure(error, "a part's headers have no end");
        if ((size_t)(line_end - at) > strlen(CONTENT_TYPE) &&
            !strncasecmp(at, CONTENT_TYPE, strlen(CONTENT_TYPE))) {
            const char *value = skip_blanks(at + strlen(CONTENT_TYPE), line_end);
            snprintf(type, sizeof(type), "%.*s", (int)(line_end - value), value);
            type[strcspn(type, "; \t\r")] = '\0';
        }
        at = line_end + 1;
    }
    if (at < end)
        at = past_line_end(at, end);
    sip_body_add(body, type, at, end - at);
    return true;
}

static bool split_parts(const char *dashed, const char *octets, const char *end,
                        struct sip_body *body, struct error *error)
{
    struct delimiter opening, closing;
    if (!find_delimiter(octets, end, dashed, false, &opening))
        return failure(error, "the body does not hold its boundary");
    for (; opening.next; opening = closing) {
        if (!find_delimiter(opening.next, end, dashed, !opening.bare, &closing))
            return failure(error, "the body's last boundary is missing");
        const char *part_end = closing.start;
        if (part_end > opening.next)
            part_end -= opening.bare ? 1 : 2;
        if (!add_part(body, opening.next, part_end, error))
            return false;
    }
    return true;
}

bool sip_body_split(const char *type, const char *boundary, const char *octets, size_t size,
                    struct sip_body *body, struct error *error)
{
    body->count = 0;
    if (!size)
        return true;
    if (!type || strncasecmp(type, MULTIPART, strlen(MULTIPART)) != 0) {
        sip_body_add(body, type ? type : "", octets, size);
        return true;
    }
    size_t length = boundary ? strlen(boundary) : 0;
    if (length >= 2 && *boundary == '"') {
        boundary++;
        length -= 2;
    }
    if (!length || length > BOUNDARY_MAX)
        return failure(error, "a multipart body needs a boundary of 1 to %d octets", BOUNDARY_MAX);
    char dashed[BOUNDARY_MAX + 3];
    snprintf(dashed, sizeof(dashed), "--%.*s", (int)length, boundary);
    return split_parts(dashed, octets, octets + size, body, error);
}

static bool occurs(const struct sip_body *body, const char *boundary)
{
    for (const struct sip_part *part = body->parts; part < body->parts + body->count; part++)
        if (part->size && memmem(part->octets, part->size, boundary, strlen(boundary)))
            return true;
    return false;
}

char *sip_body_join(const struct sip_body *body, const char *boundary, char type[SIP_TYPE_MAX],
                    size_t *size)
{
    char *octets, random[24];
    FILE *out = memory_checked(open_memstream(&octets, size));
    while (!boundary || occurs(body, boundary)) {
        snprintf(random, sizeof(random), "part-%08x%08x", arc4random(), arc4random());
        boundary = random;
    }
    const bool several = body->count > 1;
    const char *quote = strchr(boundary, ' ') ? "\"" : "";
    if (several)
        snprintf(type, SIP_TYPE_MAX, "multipart/mixed;boundary=%s%s%s", quote, boundary, quote);
    else
        snprintf(type, SIP_TYPE_MAX, "%.*s", SIP_TYPE_MAX - 1,
                 body->count ? body->parts[0].type : "");
    for (const struct sip_part *part = body->parts; part < body->parts + body->count; part++) {
        if (several) {
            fprintf(out, "--%s\r\n" CONTENT_TYPE " %s\r\n", boundary, part->type);
            if (part->disposition)
                fprintf(out, "Content-Disposition: %s\r\n", part->disposition);
            if (part->id)
                fprintf(out, "Content-ID: <%s>\r\n", part->id);
            fputs("\r\n", out);
        }
        if (part->size)
            fwrite(part->octets, 1, part->size, out);
        if (several)
            fputs("\r\n", out);
    }
    if (several)
        fprintf(out, "--%s--\r\n", boundary);
    fclose(out);
    return memory_checked(octets);
}
