#include "lib/datapath/lmr/p25/reed_solomon.h"

#include "base/bytes.h"

enum {
    FIELD_SIZE = 64,
    FIELD_ORDER = 63,
    FIELD_POLYNOMIAL = 0x43, /* x^6 + x + 1 */
    SYMBOL_BITS = 6,
    SYMBOL_MASK = 0x3f,
    MAX_PARITY = 16,
};

/* Parity symbols side by side, the highest power at the very top. */
typedef unsigned __int128 parity_register;
enum { TOP_SYMBOL = 128 - SYMBOL_BITS };

static struct code {
    unsigned length, parity; /* in symbols */
    parity_register generator_times[FIELD_SIZE];
} codes[RS_CODE_COUNT] = {
    [RS_24_16] = {.length = 24, .parity = 8},
    [RS_24_12] = {.length = 24, .parity = 12},
    [RS_36_20] = {.length = 36, .parity = 16},
};

static uint8_t powers[2 * FIELD_ORDER], logarithms[FIELD_SIZE];

static uint8_t multiply(uint8_t a, uint8_t b)
{
    return a && b ? powers[logarithms[a] + logarithms[b]] : 0;
}

static uint8_t divide(uint8_t a, uint8_t b)
{
    return a ? powers[logarithms[a] + FIELD_ORDER - logarithms[b]] : 0;
}

/* The generator is (x + a)(x + a^2)...(x + a^parity). */
static void prepare_code(struct code *code)
{
    uint8_t generator[MAX_PARITY + 1] = {1}; /* highest power first */
    for (unsigned root = 1; root <= code->parity; root++)
        for (unsigned i = root; i > 0; i--)
            generator[i] ^= multiply(generator[i - 1], powers[root]);
    for (unsigned factor = 0; factor < FIELD_SIZE; factor++)
        for (unsigned i = 0; i < code->parity; i++)
            code->generator_times[factor] |= (parity_register)multiply(generator[i + 1], factor)
                                             << (TOP_SYMBOL - SYMBOL_BITS * i);
}

__attribute__((constructor)) static void prepare_tables(void)
{
    unsigned element = 1;
    for (unsigned exponent = 0; exponent < FIELD_ORDER; exponent++) {
        powers[exponent] = powers[exponent + FIELD_ORDER] = element;
        logarithms[element] = exponent;
        element <<= 1;
        if (element & FIELD_SIZE)
            element ^= FIELD_POLYNOMIAL;
    }
    for (enum rs_code code = 0; code < RS_CODE_COUNT; code++)
        prepare_code(&codes[code]);
}

static unsigned octets_of(unsigned symbols)
{
    return symbols * SYMBOL_BITS / 8;
}

void reed_solomon_unpack(const uint8_t *octets, unsigned count, uint8_t *symbols)
{
    for (unsigned i = 0; i < count; i++)
        symbols[i] = bytes_get_be24(octets + i / 4 * 3) >> (3 - i % 4) * SYMBOL_BITS & SYMBOL_MASK;
}

void reed_solomon_pack(const uint8_t *symbols, unsigned count, uint8_t *octets)
{
    for (unsigned i = 0; i < count; i += 4) {
        uint32_t four = 0;
        for (unsigned j = 0; j < 4; j++)
            four = four << SYMBOL_BITS | (symbols[i + j] & SYMBOL_MASK);
        bytes_put_be24(octets + octets_of(i), four);
    }
}

static void compute_parity(const struct code *code, const uint8_t *data, uint8_t *parity)
{
    uint8_t symbols[RS_MAX_SYMBOLS];
    const unsigned data_symbols = code->length - code->parity;
    reed_solomon_unpack(data, data_symbols, symbols);
    parity_register remainder = 0;
    for (unsigned i = 0; i < data_symbols; i++)
        remainder =
            remainder << SYMBOL_BITS ^ code->generator_times[remainder >> TOP_SYMBOL ^ symbols[i]];
    for (unsigned i = 0; i < octets_of(code->parity); i++, remainder <<= 8)
        parity[i] = remainder >> 120;
}

void reed_solomon_encode(enum rs_code code, uint8_t *codeword)
{
    const struct code *c = &codes[code];
    compute_parity(c, codeword, codeword + octets_of(c->length - c->parity));
}

static bool is_codeword(const struct code *code, const uint8_t *word)
{
    uint8_t parity[RS_MAX_OCTETS];
    compute_parity(code, word, parity);
    return !memcmp(parity, word + octets_of(code->length - code->parity), octets_of(code->parity));
}

/* From here on, polynomials have their lowest power first. */
static uint8_t evaluate(const uint8_t *polynomial, unsigned terms, uint8_t x)
{
    uint8_t sum = 0;
    while (terms--)
        sum = multiply(sum, x) ^ polynomial[terms];
    return sum;
}

/* Berlekamp-Massey. Returns the number of errors that the locator claims. */
static unsigned find_locator(const uint8_t *syndromes, unsigned count,
                             uint8_t locator[MAX_PARITY + 1])
{
    uint8_t previous[MAX_PARITY + 1] = {1}, previous_miss = 1;
    unsigned errors = 0, shift = 1;
    memcpy(locator, previous, sizeof(previous));
    for (unsigned n = 0; n < count; n++, shift++) {
        uint8_t miss = 0, before[MAX_PARITY + 1];
        for (unsigned i = 0; i <= errors && i <= n; i++)
            miss ^= multiply(locator[i], syndromes[n - i]);
        if (!miss)
            continue;
        memcpy(before, locator, sizeof(before));
        for (unsigned i = shift; i <= MAX_PARITY; i++)
            locator[i] ^= multiply(divide(miss, previous_miss), previous[i - shift]);
        if (2 * errors <= n) {
            errors = n + 1 - errors;
            memcpy(previous, before, sizeof(previous));
            previous_miss = miss;
            shift = 0;
        }
    }
    return errors;
}

/* Chien's search and Forney's formula. */
static bool mend_symbols(const struct code *code, uint8_t *symbols)
{
    uint8_t syndromes[MAX_PARITY] = {0}, locator[MAX_PARITY + 1];
    for (unsigned j = 0; j < code->parity; j++)
        for (unsigned i = 0; i < code->length; i++)
            syndromes[j] = multiply(syndromes[j], powers[j + 1]) ^ symbols[i];
    const unsigned errors = find_locator(syndromes, code->parity, locator);
    if (2 * errors > code->parity)
        return false;

    uint8_t evaluator[MAX_PARITY] = {0}, derivative[MAX_PARITY] = {0};
    for (unsigned i = 0; i < errors; i++) {
        for (unsigned j = 0; j <= i; j++)
            evaluator[i] ^= multiply(locator[j], syndromes[i - j]);
        derivative[i] = i % 2 ? 0 : locator[i + 1];
    }
    unsigned found = 0;
    for (unsigned power = 0; power < code->length; power++) {
        const uint8_t x = powers[FIELD_ORDER - power];
        const uint8_t slope = evaluate(derivative, errors, x);
        if (evaluate(locator, errors + 1, x) || !slope)
            continue;
        symbols[code->length - 1 - power] ^= divide(evaluate(evaluator, errors, x), slope);
        found++;
    }
    return found == errors;
}

bool reed_solomon_correct(enum rs_code code, uint8_t *codeword)
{
    const struct code *c = &codes[code];
    if (is_codeword(c, codeword))
        return true;
    uint8_t symbols[RS_MAX_SYMBOLS] = {0};
    reed_solomon_unpack(codeword, c->length, symbols);
    if (!mend_symbols(c, symbols))
        return false;
    reed_solomon_pack(symbols, c->length, codeword);
    return true;
}
