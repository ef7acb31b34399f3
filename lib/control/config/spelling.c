#include "lib/control/config/spelling.h"

#include <ctype.h>
#include <stdio.h>
#include <string.h>

#include "base/util.h"

enum { WORD_MAX = 64, SHORTEST_KEY_DIGITS = 16 };

/* Levenshtein's, ignoring case. */
static unsigned edit_distance(const char *a, const char *b)
{
    const size_t length = strnlen(b, WORD_MAX);
    unsigned row[WORD_MAX + 1];
    for (size_t j = 0; j <= WORD_MAX; j++)
        row[j] = j;
    for (size_t i = 0; a[i] && i < WORD_MAX; i++) {
        unsigned diagonal = row[0]++;
        for (size_t j = 1; j <= length; j++) {
            const unsigned replaced =
                diagonal + (tolower((unsigned char)a[i]) != tolower((unsigned char)b[j - 1]));
            diagonal = row[j];
            row[j] = MIN(replaced, MIN(row[j], row[j - 1]) + 1);
        }
    }
    return row[length];
}

void spelling_consider(struct spelling *spelling, const char *known)
{
    const unsigned distance = edit_distance(spelling->typed, known);
    if (distance <= 1 + strlen(known) / 4 &&
        (!spelling->nearest || distance < spelling->distance)) {
        spelling->nearest = known;
        spelling->distance = distance;
    }
}

const char *spelling_advice(struct spelling *spelling)
{
    if (spelling->nearest)
        snprintf(spelling->advice, sizeof(spelling->advice), "; did you mean %s?",
                 spelling->nearest);
    return spelling->advice;
}

const char *spelling_quotable(const char *text)
{
    unsigned digits = 0;
    for (const char *at = text; *at; at++) {
        if (isxdigit((unsigned char)*at))
            digits++;
        else if (*at != ' ' && *at != ':')
            digits = 0;
        if (digits == SHORTEST_KEY_DIGITS)
            return "(hidden, as it looks like a key)";
    }
    return text;
}
