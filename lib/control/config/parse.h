/* The kinds of value that a setting can have. Each comment names the field's type. */
#pragma once

#include "base/clock.h"
#include "base/util.h"
#include "lib/control/config/section.h"
#include "lib/control/config/text_list.h"

#define DAY (SECOND * 24 * 3600)

enum { SETTING_OCTETS_MAX = 64 };

struct octets {
    uint8_t size;
    uint8_t value[SETTING_OCTETS_MAX];
};

setting_parser parse_text;     /* char[] */
setting_parser parse_path;     /* char[]; relative to the file */
setting_parser parse_uri;      /* char[]; scheme:rest */
setting_parser parse_key_name; /* char[]; empty for the word clear */
setting_parser parse_list;     /* struct text_list, apart by commas or spaces */
setting_parser parse_flag;     /* bool */
setting_parser parse_number;   /* an unsigned integer of any size, from min to max */
setting_parser parse_choice;   /* an enum or integer: the index in choices */
setting_parser parse_decimal;  /* float, from min to max */
setting_parser parse_duration; /* nanos, from min to max; written with us, ms, s, min, h or d */
setting_parser parse_time;     /* int64_t Unix seconds; written as in RFC 3339 */
setting_parser parse_ip;       /* struct ip_address */
setting_parser parse_endpoint; /* struct endpoint */
setting_parser parse_octets;   /* struct octets, from min to max of them, in hex */

#define CHOICES_FROM(names) .choices = (names), .max = ARRAY_SIZE(names)
#define CHOICES(...) CHOICES_FROM(((const char *const[]){__VA_ARGS__}))

/* The index of `text` in `choices`, ignoring case; or -1. */
int parse_choice_index(const char *const *choices, size_t count, const char *text);
