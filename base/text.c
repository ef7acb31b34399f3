#include "base/text.h"

#include <ctype.h>
#include <stdio.h>
#include <string.h>

size_t text_character_size(const char *text)
{
    static const uint32_t shortest_form[] = {0, 0, 0x80, 0x800, 0x10000};
    const uint8_t *octets = (const uint8_t *)text;
    if (octets[0] < 0x80)
        return 1;
    if (octets[0] < 0xc0 || octets[0] > 0xf4)
        return 0;

    const size_t size = octets[0] < 0xe0 ? 2 : octets[0] < 0xf0 ? 3 : 4;
    uint32_t code = octets[0] & (0x7f >> size);
    for (size_t i = 1; i < size; i++) {
        if ((octets[i] & 0xc0) != 0x80)
            return 0;
        code = code << 6 | (octets[i] & 0x3f);
    }
    const bool surrogate = code >= 0xd800 && code <= 0xdfff;
    return code < shortest_form[size] || code > 0x10ffff || surrogate ? 0 : size;
}

/* U+FFFE and U+FFFF count too: they would make a whole XML document malformed. */
static bool is_control(const char *character)
{
    const uint8_t *octets = (const uint8_t *)character;
    if (octets[0] == 0xef)
        return octets[1] == 0xbf && octets[2] >= 0xbe;
    return octets[0] < 0x20 || octets[0] == 0x7f || (octets[0] == 0xc2 && octets[1] < 0xa0);
}

void text_printable(char *out, size_t capacity, const char *text)
{
    enum { ESCAPE_SIZE = 4 };
    size_t used = 0;
    while (*text) {
        const size_t size = text_character_size(text);
        const bool escape = size == 0 || is_control(text);
        if (used + (escape ? ESCAPE_SIZE : size) >= capacity)
            break;
        if (escape) {
            used += (size_t)sprintf(out + used, "\\x%02x", (uint8_t)*text++);
        } else {
            memcpy(out + used, text, size);
            used += size;
            text += size;
        }
    }
    out[used] = '\0';
}

static int digit_value(char digit)
{
    if (isdigit((unsigned char)digit))
        return digit - '0';
    return isxdigit((unsigned char)digit) ? tolower((unsigned char)digit) - 'a' + 10 : -1;
}

static bool has_hex_prefix(const char *text)
{
    return text[0] == '0' && (text[1] == 'x' || text[1] == 'X');
}

bool text_to_number(const char *text, uint64_t limit, uint64_t *number)
{
    const int base = has_hex_prefix(text) ? 16 : 10;
    text += base == 16 ? 2 : 0;
    if (!*text)
        return false;

    uint64_t value = 0;
    for (; *text; text++) {
        const int digit = digit_value(*text);
        if (digit < 0 || digit >= base || __builtin_mul_overflow(value, base, &value) ||
            __builtin_add_overflow(value, digit, &value) || value > limit)
            return false;
    }
    *number = value;
    return true;
}

ptrdiff_t text_from_hex(const char *text, uint8_t *out, size_t capacity)
{
    size_t digits = 0;
    for (text += has_hex_prefix(text) ? 2 : 0; *text; text++) {
        if (isspace((unsigned char)*text) || *text == ':')
            continue;
        const int digit = digit_value(*text);
        if (digit < 0 || digits / 2 == capacity)
            return -1;
        out[digits / 2] = (uint8_t)(digits % 2 ? out[digits / 2] | digit : digit << 4);
        digits++;
    }
    return digits % 2 ? -1 : (ptrdiff_t)(digits / 2);
}

void text_to_hex(const uint8_t *octets, size_t size, char *out)
{
    for (size_t i = 0; i < size; i++)
        sprintf(out + 2 * i, "%02x", octets[i]);
    out[2 * size] = '\0';
}

int text_compare(const void *a, const void *b)
{
    return strcmp(a, b);
}
