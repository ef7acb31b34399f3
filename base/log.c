#include "base/log.h"

#include <errno.h>
#include <stdarg.h>
#include <stdio.h>

#include "base/text.h"

enum { LOG_LINE_MAX = 1024 };

static _Atomic enum log_level threshold = LOG_LEVEL_INFO;

void log_set_level(enum log_level most_verbose)
{
    threshold = most_verbose;
}

void log_line(enum log_level level, const char *format, ...)
{
    static const char *const labels[] = {"error: ", "warning: ", "", "debug: "};
    if (level > threshold)
        return;

    char raw[LOG_LINE_MAX];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(raw, sizeof(raw), format, arguments);
    va_end(arguments);

    char line[LOG_LINE_MAX];
    text_printable(line, sizeof(line), raw);
    fprintf(stderr, "%s: %s%s\n", program_invocation_short_name, level < 0 ? "" : labels[level],
            line);
}
