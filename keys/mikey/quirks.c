#include "keys/mikey/quirks.h"

#include <string.h>
#include <strings.h>

#include "base/util.h"

#define SEPARATORS ", \t"

/* In the order of their bits. */
static const char *const names[] = {
    "short-signed-range", "hex-signing-uid", "hex-sealing-uid",
    "clear-parameters",   "ignore-status",   "unix-key-periods",
};

static unsigned quirk_named(const char *name, size_t length)
{
    for (size_t i = 0; i < ARRAY_SIZE(names); i++)
        if (strlen(names[i]) == length && strncasecmp(names[i], name, length) == 0)
            return 1U << i;
    return 0;
}

bool mikey_quirks_from_text(const char *text, unsigned *quirks, struct error *error)
{
    for (text += strspn(text, SEPARATORS); *text; text += strspn(text, SEPARATORS)) {
        const size_t length = strcspn(text, SEPARATORS);
        const unsigned quirk = quirk_named(text, length);
        if (!quirk)
            return failure(error, "\"%.*s\" is not a quirk; there are " QUIRK_NAMES, (int)length,
                           text);
        *quirks |= quirk;
        text += length;
    }
    return true;
}
