/* The settings that [kms] and [gms] share. */
#include <ctype.h>
#include <errno.h>
#include <strings.h>
#include <unistd.h>

#include "base/file.h"
#include "base/memory.h"
#include "base/secret.h"
#include "lib/control/config/kms.h"

bool access_parse_quirks(const struct section *section, const struct setting *setting,
                         const char *text, void *field, struct error *error)
{
    return mikey_quirks_from_text(text, field, error);
}

bool access_parse_https_url(const struct section *section, const struct setting *setting,
                            const char *text, void *field, struct error *error)
{
    static const char scheme[] = "https://";
    if (strncasecmp(text, scheme, strlen(scheme)) != 0 || !text[strlen(scheme)] ||
        strpbrk(text, " \t<>\""))
        return failure(error, "expected a URL that starts with https://");
    if (!parse_text(section, setting, text, field, error))
        return false;
    for (char *end = strchr(field, '\0'); end[-1] == '/'; end--)
        end[-1] = '\0';
    return true;
}

char *access_token(const struct access_config *access, struct error *error)
{
    const char *path = access->token_file;
    if (!*path)
        return memory_text("");
    size_t size;
    char *text = file_check_private(path, error)
                     ? file_read_text(path, HTTPS_TOKEN_MAX - 1, &size, error)
                     : NULL;
    if (!text)
        return NULL;
    const char *start = text + strspn(text, " \t\n");
    size_t length = 0;
    while (isgraph((unsigned char)start[length]))
        length++;
    if (!length || start[length + strspn(start + length, " \t\n")]) {
        secret_release(text);
        error_set(error, "%s: expected one access token, on one line", path);
        return NULL;
    }
    memmove(text, start, length);
    text[length] = '\0';
    return text;
}

static bool check_file(const struct section *section, const char *setting, const char *path,
                       bool secret, struct error *error)
{
    if (*path && access(path, R_OK) != 0)
        return section_failure(section, setting, error, "%s: %s", path, strerror(errno));
    if (!*path || !secret || file_check_private(path, error))
        return true;
    section_blame(section, setting, error);
    return false;
}

bool access_check(const struct section *section, const struct access_config *access,
                  struct error *error)
{
    char *token = access_token(access, error);
    if (!token) {
        section_blame(section, "token_file", error);
        return false;
    }
    secret_release(token);
    return check_file(section, "ca", access->ca, false, error) &&
           check_file(section, "certificate", access->certificate, false, error) &&
           check_file(section, "private_key", access->private_key, true, error) &&
           (!*access->certificate ||
            section_require(section, "private_key", "a certificate needs it", error)) &&
           (!*access->private_key ||
            section_require(section, "certificate", "a private key needs it", error));
}

static const char *given(const char *text)
{
    return *text ? text : NULL;
}

struct https_settings access_https(const struct access_config *access)
{
    return (struct https_settings){
        .ca_file = given(access->ca),
        .certificate_file = given(access->certificate),
        .key_file = given(access->private_key),
        .proxy = given(access->proxy),
        .timeout = access->timeout,
    };
}
