/* The search of the algebraic codebook (EN 300 395-2 clause 4.2.2.5).
 *
 * For each sign and each shift, it places the four pulses in turn, each where the set so far best
 * fits the target, and keeps the best of the four sets. A "slot" is a pair of samples, of which the
 * shift picks one. The first pulse can take any slot, and pulse j every fourth from slot j.
 *
 * The standard keeps a matrix of the weighted products of any two pulses. Here that product is the
 * energy of the later pulse times a likeness that depends on their distance alone. */
#include <stdlib.h>

#include "codecs/tetra/encoder/batch.h"

enum {
    SLOTS = TETRA_SUBFRAME / 2,
    SLOT_BITS = 5,
    PLACES = 8, /* of a later pulse; the last may be past the subframe, for no pulse */
    PLACE_BITS = 3,
    ALL_SLOTS = PLACES * TETRA_PULSES,
    LIKENESS_UNIT = 127,
};

struct search {
    vf match[2][ALL_SLOTS]; /* of a pulse with the target, by shift */
    vf energy[ALL_SLOTS];
    /* From its top octet down, the word at ALL_SLOTS + d has the likeness at the four distances
     * from d. One word so serves one place of every pulse. */
    vi likeness[2 * ALL_SLOTS - TETRA_PULSES + 1];
};

struct pulse_set {
    vf match, energy;
    vf overlap[TETRA_PULSES][PLACES]; /* what a pulse there adds to the energy */
    vi field;
};

KERNEL vmask has_bit(vi value, int bit)
{
    return vi_less((vi)((vu)value << (31 - bit)), vi_splat(0));
}

/* out[n] = in[step * (n + amount)], for n below `count` and amounts below 2^bits. Each lane has its
 * own amount; a blend for each bit is cheaper than a gather. */
KERNEL void shift_lanes(vf *out, int count, const vf *in, int step, vi amount, int bits)
{
    vf values[ALL_SLOTS];
#pragma GCC unroll 32
    for (int n = 0; n < count + (1 << bits) - 1; n++)
        values[n] = in[step * n];
#pragma GCC unroll 5
    for (int bit = bits - 1; bit >= 0; bit--) {
        const vmask set = has_bit(amount, bit);
#pragma GCC unroll 32
        for (int n = 0; n < count + (1 << bit) - 1; n++)
            values[n] = vf_select(set, values[n + (1 << bit)], values[n]);
    }
    vf_copy(out, values, count);
}

KERNEL vf pick(const vf *values, int step, vi number, int bits)
{
    vf value;
    shift_lanes(&value, 1, values, step, number, bits);
    return value;
}

/* Lets the later pulses feel one that has been placed. `words` is its likeness by place. */
KERNEL void add_overlaps(struct pulse_set *set, const struct search *search, int placed,
                         const vf words[PLACES], vf placed_energy)
{
    const float size = placed == 0 ? FIRST_PULSE_SIZE : placed % 2 ? -1 : 1;
#pragma GCC unroll 3
    for (int pulse = placed + 1; pulse < TETRA_PULSES; pulse++) {
        const float scale = (pulse % 2 ? -2 : 2) * size / (LIKENESS_UNIT << 24);
#pragma GCC unroll 8
        for (int place = 0; place < PLACES; place++) {
            const vf energy = search->energy[TETRA_PULSES * place + pulse];
            const vf likeness = vf_from_int((vi)((vu)words[place] << 8 * pulse));
            const vf before = placed == 0 ? energy : set->overlap[pulse][place];
            set->overlap[pulse][place] = before + scale * likeness * vf_min(energy, placed_energy);
        }
    }
}

KERNEL void place_first(struct pulse_set *set, const struct search *search, vf tagged)
{
    const vi slot = acelp_tag_number(tagged, SLOT_BITS);
    const vf energy = pick(search->energy, 1, slot, SLOT_BITS);
    set->match = FIRST_PULSE_SIZE * tagged * vf_sqrt(energy);
    set->energy = FIRST_PULSE_SIZE * FIRST_PULSE_SIZE * energy;
    set->field = slot << FIRST_PULSE_BIT;

    vf aligned[2 * PLACES - 1], words[PLACES];
#pragma GCC unroll 15
    for (int n = 0; n < 2 * PLACES - 1; n++)
        aligned[n] = pick((const vf *)search->likeness + TETRA_PULSES * (n + 1), -1, slot, 2);
    shift_lanes(words, PLACES, aligned, 1, ~(slot >> 2), PLACE_BITS);
    add_overlaps(set, search, 0, words, energy);
}

/* Returns how much of the target's energy the set now explains. */
KERNEL vf place_next(struct pulse_set *set, const struct search *search, const vf *match, int pulse)
{
    /* The model of the products is not exact, and must not let pulses seem to cancel. */
    const vf least_energy = 0.3f * search->energy[SLOTS - 1];
    vf matches[PLACES], energies[PLACES], best = {0};
#pragma GCC unroll 8
    for (int place = 0; place < PLACES; place++) {
        const vf added = match[TETRA_PULSES * place + pulse];
        matches[place] = pulse % 2 ? set->match - added : set->match + added;
        energies[place] = vf_max(set->energy + set->overlap[pulse][place], least_energy);
        const vf score = matches[place] * matches[place] / energies[place];
        best = vf_max(acelp_tag(score, vi_splat(place), PLACE_BITS), best);
    }
    const vi place = acelp_tag_number(best, PLACE_BITS);
    set->match = pick(matches, 1, place, PLACE_BITS);
    set->energy = pick(energies, 1, place, PLACE_BITS);
    set->field |= place << (OTHER_PULSES_BIT + PLACE_BITS * (pulse - 1));

    vf words[PLACES];
    shift_lanes(words, PLACES, (const vf *)search->likeness + TETRA_PULSES - pulse, TETRA_PULSES,
                ~place, PLACE_BITS);
    add_overlaps(set, search, pulse, words,
                 pick(search->energy + pulse, TETRA_PULSES, place, PLACE_BITS));
    return best;
}

/* `response` is a pulse's, weighted. */
static void find_likeness(struct search *search, const vf response[ROW])
{
    vf energy = {0}, products[SLOTS];
#pragma GCC unroll 2
    for (int n = 0; n < TETRA_SUBFRAME; n += 2) {
        energy += response[n] * response[n] + response[n + 1] * response[n + 1];
        search->energy[SLOTS - 1 - n / 2] = energy;
    }
    vf_clear(search->energy + SLOTS, ALL_SLOTS - SLOTS);

    enum { BLOCK = 10 };
    for (int first = 0; first < SLOTS; first += BLOCK) {
        vf sums[BLOCK] = {0};
        for (int n = 0; n < TETRA_SUBFRAME - 2 * first; n++) {
#pragma GCC unroll 10
            for (int k = 0; k < BLOCK; k++)
                sums[k] += response[n] * response[n + 2 * (first + k)];
        }
        vf_copy(products + first, sums, BLOCK);
    }
    vu octets[ALL_SLOTS + 1] = {0}, word = {0};
    for (int k = 0; k < SLOTS; k++)
        octets[k] =
            (vu)vf_to_int(LIKENESS_UNIT * vf_clamp(products[k] / search->energy[k], -1, 1)) & 0xff;
#pragma GCC unroll 64
    for (int distance = -ALL_SLOTS; distance < ALL_SLOTS; distance++) {
        word = word << 8 | octets[abs(distance)];
        if (distance - 3 >= -ALL_SLOTS)
            search->likeness[ALL_SLOTS + distance - 3] = (vi)word;
    }
}

/* The target is what the adaptive vector leaves at its own best gain. */
static void find_matches(struct search *search, const struct subframe *subframe,
                         const vf response[ROW])
{
    enum { BLOCK = 10 };
    vf left[TETRA_SUBFRAME + BLOCK + 2];
#pragma GCC unroll 4
    for (int n = 0; n < TETRA_SUBFRAME; n++)
        left[n] = subframe->target[n] - subframe->pitch_gain * subframe->adaptive[n];
    vf_clear(left + TETRA_SUBFRAME, BLOCK + 2);
    for (int first = 0; first < TETRA_SUBFRAME; first += BLOCK) {
        vf sums[BLOCK] = {0};
        for (int n = 0; first + n < TETRA_SUBFRAME; n += 4)
            acelp_accumulate(sums, BLOCK, response + n, left + first + n);
#pragma GCC unroll 10
        for (int n = 0; n < BLOCK; n++)
            search->match[n % 2][first / 2 + n / 2] = sums[n];
    }
    for (int shift = 0; shift < 2; shift++)
        vf_clear(search->match[shift] + SLOTS, ALL_SLOTS - SLOTS);
}

vi tetra_search_pulses(const struct model *model, const struct subframe *subframe)
{
    struct search search;
    vf response[TETRA_SUBFRAME + 20];
    tetra_weigh_row(response, model, subframe, offsetof(struct call_rows, shape.periodic));
    vf_clear(response + TETRA_SUBFRAME, 20);
    find_likeness(&search, response);
    find_matches(&search, subframe, response);

    /* Where the first pulse alone fits best, for each shift and either sign. */
    vf firsts[4] = {vf_splat(-FLT_MAX), vf_splat(-FLT_MAX), vf_splat(FLT_MAX), vf_splat(FLT_MAX)};
    for (int slot = 0; slot < SLOTS; slot++) {
        const vf scale = vf_rough_inverse_root(search.energy[slot]);
#pragma GCC unroll 2
        for (int shift = 0; shift < 2; shift++) {
            const vf fit = acelp_tag(search.match[shift][slot] * scale, vi_splat(slot), SLOT_BITS);
            firsts[shift] = vf_max(fit, firsts[shift]);
            firsts[2 + shift] = vf_min(fit, firsts[2 + shift]);
        }
    }
    vf best = vf_splat(-1);
    vi field = {0};
    for (int start = 0; start < 4; start++) {
        const vf *match = search.match[start % 2];
        struct pulse_set set;
        place_first(&set, &search, firsts[start]);
        place_next(&set, &search, match, 1);
        place_next(&set, &search, match, 2);
        const vf score = place_next(&set, &search, match, 3);
        const vi sign = (vi)((vu)set.match >> 31 << SIGN_BIT);
        field = vi_select(vf_less(best, score), set.field | sign | (start % 2) << SHIFT_BIT, field);
        best = vf_max(score, best);
    }
    return field;
}
