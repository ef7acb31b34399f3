#include "base/log.h"

#include <errno.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>

#include "base/log_queue.h"
#include "base/text.h"

enum { LOG_LINE_MAX = 1024 };

static _Atomic enum log_level threshold = LOG_LEVEL_INFO;
static struct log_queue *_Atomic queue;

void log_set_level(enum log_level most_verbose)
{
    threshold = most_verbose;
}

void log_set_queue(struct log_queue *destination)
{
    queue = destination;
}

uint64_t log_dropped(void)
{
    return queue ? log_queue_dropped(queue) : 0;
}

static void emit(const char *label, const char *raw, bool vital)
{
    char text[LOG_LINE_MAX], line[LOG_QUEUE_LINE_MAX];
    text_printable(text, sizeof(text), raw);
    const size_t size =
        snprintf(line, sizeof(line), "%.255s: %s%s\n", program_invocation_short_name, label, text);
    if (queue)
        log_queue_put(queue, line, size, vital);
    else
        fputs(line, stderr);
    explicit_bzero(text, sizeof(text));
    explicit_bzero(line, size);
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
    emit(level < 0 ? "" : labels[level], raw, level <= LOG_LEVEL_ERROR);
    explicit_bzero(raw, sizeof(raw));
}

void log_library(const char *text)
{
    emit("library: ", text, false);
}
