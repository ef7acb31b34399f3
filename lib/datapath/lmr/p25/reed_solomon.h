/* P25's Reed-Solomon codes over GF(64) (TIA-102.BAAA). A codeword is its data and then its parity,
 * with the 6-bit symbols packed top bit first. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

enum rs_code {
    RS_24_16, /* encryption sync: 12 octets of data in 18 */
    RS_24_12, /* link control: 9 in 18 */
    RS_36_20, /* voice header: 15 in 27 */
    RS_CODE_COUNT,
};

enum { RS_MAX_SYMBOLS = 36, RS_MAX_OCTETS = 27 };

/* Fills in the parity after the data. */
void reed_solomon_encode(enum rs_code code, uint8_t *codeword);

/* Corrects in place. False, with nothing changed, if there are too many errors. */
bool reed_solomon_correct(enum rs_code code, uint8_t *codeword);

/* Between packed octets and one symbol an octet. `count` is of symbols, and a multiple of 4. */
void reed_solomon_unpack(const uint8_t *octets, unsigned count, uint8_t *symbols);
void reed_solomon_pack(const uint8_t *symbols, unsigned count, uint8_t *octets);
