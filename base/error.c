#include "base/error.h"

#include <stdarg.h>
#include <stdio.h>

#include "base/text.h"

void error_set(struct error *error, const char *format, ...)
{
    char raw[sizeof(error->text)];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(raw, sizeof(raw), format, arguments);
    va_end(arguments);
    text_printable(error->text, sizeof(error->text), raw);
}

void error_prefix(struct error *error, const char *format, ...)
{
    char context[sizeof(error->text)];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(context, sizeof(context), format, arguments);
    va_end(arguments);
    error_set(error, "%s: %s", context, error->text);
}
