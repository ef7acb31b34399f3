#include "lib/datapath/rtp/amrwb_fmtp.h"

#include <ctype.h>
#include <string.h>

#include "base/text.h"
#include "base/util.h"
#include "lib/datapath/rtp/amrwb_payload.h"

/* Each is refused unless it has the value that switches it off. */
static const struct {
    const char *name, *off;
} unsupported[] = {
    {"crc", "0"}, {"robust-sorting", "0"}, {"channels", "1"}, {"interleaving", NULL}};

static bool parse_mode_set(char *list, uint16_t *mode_set, struct error *error)
{
    *mode_set = 0;
    while (list) {
        const char *item = strsep(&list, ",");
        uint64_t mode;
        if (!text_to_number(item, AMRWB_MODES - 1, &mode))
            return failure(error, "mode-set takes modes 0 to 8, not \"%s\"", item);
        *mode_set |= 1U << mode;
    }
    return true;
}

static bool parse_parameter(const char *name, char *value, struct amrwb_fmtp *fmtp,
                            struct error *error)
{
    if (!strcmp(name, "mode-set"))
        return parse_mode_set(value, &fmtp->mode_set, error);
    if (!strcmp(name, "octet-align")) {
        fmtp->octet_aligned = !strcmp(value, "1");
        return fmtp->octet_aligned || !strcmp(value, "0") ||
               failure(error, "octet-align is 0 or 1, not \"%s\"", value);
    }
    for (size_t i = 0; i < ARRAY_SIZE(unsupported); i++) {
        const char *off = unsupported[i].off;
        if (!strcmp(name, unsupported[i].name) && (!off || strcmp(value, off) != 0))
            return failure(error, "%s=%s is not supported", name, value);
    }
    return true;
}

bool amrwb_fmtp_parse(const char *text, struct amrwb_fmtp *fmtp, struct error *error)
{
    if (strlen(text) >= AMRWB_FMTP_MAX)
        return failure(error, "format parameters have at most %d octets", AMRWB_FMTP_MAX - 1);
    char plain[AMRWB_FMTP_MAX], *end = plain;
    for (; *text; text++)
        if (!isspace((unsigned char)*text))
            *end++ = (char)tolower((unsigned char)*text);
    *end = '\0';

    struct amrwb_fmtp parsed = {.mode_set = AMRWB_ALL_MODES};
    for (char *rest = plain; rest;) {
        char *value = strsep(&rest, ";");
        const char *name = strsep(&value, "=");
        /* Skipping "a=fmtp:97 octet-align=1" as unknown would silently choose the wrong packing. */
        if (isdigit((unsigned char)*name) || (value && !strcmp(name, "a")))
            return failure(error, "give the parameters alone, without a=fmtp and a payload type");
        char on[] = "1"; /* as some phones write a flag */
        if (!value && !strcmp(name, "mode-set"))
            return failure(error, "mode-set needs a list of modes");
        if (!parse_parameter(name, value ? value : on, &parsed, error))
            return false;
    }
    *fmtp = parsed;
    return true;
}
