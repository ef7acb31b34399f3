/* Text as people type it, and text that is safe to show. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* Copies `text`, cut to fit, with control characters and malformed UTF-8 written as \xNN. */
void text_printable(char *out, size_t capacity, const char *text);

/* The length of the well-formed UTF-8 character at `text`, or 0 if there is none. */
size_t text_character_size(const char *text);

/* strcmp, for qsort, bsearch and tsearch on things that begin with their name. */
int text_compare(const void *a, const void *b);

/* Reads a whole decimal or 0x-prefixed number that is at most `limit`. */
bool text_to_number(const char *text, uint64_t limit, uint64_t *number);

/* Reads hex octets in either case, ignoring a 0x prefix, white space and colons. Returns their
 * count, or -1 for another character, half an octet or more than `capacity`. */
ptrdiff_t text_from_hex(const char *text, uint8_t *out, size_t capacity);

/* Writes 2 * size lower-case digits and a terminator. */
void text_to_hex(const uint8_t *octets, size_t size, char *out);
