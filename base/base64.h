/* Base64 (RFC 4648). */
#pragma once

#include <stddef.h>
#include <stdint.h>

/* The room that the text of `size` octets needs, with its terminator. */
#define BASE64_CAPACITY(size) (((size) + 2) / 3 * 4 + 1)

/* Writes one padded line and a terminator. */
void base64_encode(const uint8_t *octets, size_t size, char *out);

/* Ignores white space, and does not insist on padding. Returns the number of octets, or -1 for
 * another character or more than `capacity`. */
ptrdiff_t base64_decode(const char *text, uint8_t *out, size_t capacity);
