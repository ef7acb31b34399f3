#include "lib/control/config/ini.h"

#include <ini.h>
#include <string.h>

#include "base/file.h"
#include "base/secret.h"

struct reading {
    const char *path;
    const struct ini_listener *listener;
    struct error *error;
    char *rest;
    const char *line_text;
    unsigned line;
    bool in_section;
    bool failed;
};

__attribute__((constructor)) static void configure_inih(void)
{
    ini_max_line = INI_LINE_MAX + 3;
    ini_allow_multiline = false; /* so that settings may be indented */
    ini_stop_on_first_error = true;
    ini_inline_comment_prefixes = ";#";
}

static bool refuse(struct reading *reading, const char *cause)
{
    reading->failed = true;
    return failure(reading->error, "%s:%u: %s", reading->path, reading->line, cause);
}

/* Also takes off the no-break spaces that come with text pasted from a document. */
static char *trim(char *text)
{
    for (char *at = text; (at = strstr(at, "\xc2\xa0"));)
        at[0] = at[1] = ' ';
    text += strspn(text, " \t");
    for (char *end = text + strlen(text); end > text && strchr(" \t", end[-1]);)
        *--end = '\0';
    return text;
}

static char *unquote(char *text)
{
    const size_t length = strlen(text);
    if (length < 2 || !strchr("\"'", text[0]) || text[length - 1] != text[0])
        return text;
    text[length - 1] = '\0';
    return text + 1;
}

/* inih cuts a heading short at 49 octets and never reports an empty section, so it sees none. */
static bool take_heading(struct reading *reading, char *line)
{
    char *end = strchr(line, ']');
    if (!end)
        return refuse(reading, "the heading lacks its ]");
    *end = '\0';
    if (!strchr(";#", *trim(end + 1)))
        return refuse(reading, "only a comment may follow a heading");
    char *kind = trim(line + 1);
    char *name = kind + strcspn(kind, " \t");
    if (*name)
        *name++ = '\0';
    reading->in_section = true;
    reading->failed = !reading->listener->heading(
        reading->listener->context, kind, unquote(trim(name)), reading->line, reading->error);
    return !reading->failed;
}

static char *next_line(char *out, int capacity, void *context)
{
    struct reading *reading = context;
    explicit_bzero(out, reading->line_text ? strlen(reading->line_text) : 0);
    while (reading->rest && !reading->failed) {
        char *line = trim(strsep(&reading->rest, "\n"));
        reading->line++;
        if (strlen(line) > INI_LINE_MAX) {
            reading->failed = true;
            error_set(reading->error, "%s:%u: the line is longer than the limit of %d bytes",
                      reading->path, reading->line, INI_LINE_MAX);
        } else if (line[0] == '[') {
            take_heading(reading, line);
        } else if (!strchr(";#", line[0]) && !strpbrk(line, "=:")) {
            refuse(reading, "expected name = value, a [heading] or a ; comment");
        } else {
            reading->line_text = line;
            return memcpy(out, line, strlen(line) + 1);
        }
    }
    return NULL;
}

/* "mode-set=2 ; octet-align=1" would lose its second half without a word. */
static bool comment_cuts_parameters(const char *line, const char *value)
{
    const char *comment = strstr(line, " ;");
    if (!comment || !strchr(value, '='))
        return false;
    comment += strspn(comment, " ;");
    return comment[strcspn(comment, " =")] == '=';
}

/* Always goes on, so that next_line gets to wipe inih's buffer. */
static int take_setting(void *context, const char *section, const char *name, const char *value)
{
    struct reading *reading = context;
    if (!reading->in_section)
        refuse(reading, "a setting must come after a [heading]");
    else if (comment_cuts_parameters(reading->line_text, value))
        refuse(reading, "a ; after a space starts a comment: write none between parameters");
    else
        reading->failed =
            !reading->listener->setting(reading->listener->context, name, unquote((char *)value),
                                        reading->line, reading->error);
    return true;
}

bool ini_read(const char *path, const struct ini_listener *listener, struct error *error)
{
    size_t size;
    char *text = file_read_text(path, INI_FILE_MAX, &size, error);
    if (!text)
        return false;
    struct reading reading = {.path = path, .listener = listener, .error = error, .rest = text};
    if (ini_parse_stream(next_line, &reading, take_setting, &reading) != 0 && !reading.failed)
        refuse(&reading, "expected name = value");
    secret_free(text, size);
    return !reading.failed;
}
