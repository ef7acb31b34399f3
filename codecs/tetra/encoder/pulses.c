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
    NORM = 32000,
    BLOCK = 3,
};

enum pair_signal { RESPONSE, TARGET, SHIFTED_TARGET, SIGNALS };

struct tetra_search {
    vf products[SIGNALS][ALL_SLOTS]; /* of a pulse with each */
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
    vf values[2 * PLACES];
    const int half = 1 << (bits - 1);
    const vmask top = has_bit(amount, bits - 1);
    in = acelp_opaque(in);
#pragma GCC unroll 16
    for (int n = 0; n < count + half - 1; n++)
        values[n] = vf_select(top, in[step * (n + half)], in[step * n]);
#pragma GCC unroll 5
    for (int bit = bits - 2; bit >= 0; bit--) {
        const vmask set = has_bit(amount, bit);
        const int length = count + (1 << bit) - 1;
#pragma GCC unroll 32
        for (int n = 0; n < length; n++)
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
KERNEL void add_overlaps(struct pulse_set *set, const struct tetra_search *search, int placed,
                         const vf words[PLACES], vf placed_energy)
{
    const float size = placed == 0 ? FIRST_PULSE_SIZE : placed % 2 ? -1 : 1;
    const vf *energies = acelp_opaque(search->energy);
#pragma GCC unroll 3
    for (int pulse = placed + 1; pulse < TETRA_PULSES; pulse++) {
        const float scale = (pulse % 2 ? -2 : 2) * size / (LIKENESS_UNIT << 24);
#pragma GCC unroll 8
        for (int place = 0; place < PLACES; place++) {
            const vf energy = energies[TETRA_PULSES * place + pulse];
            const vf likeness = vf_from_int((vi)((vu)words[place] << 8 * pulse));
            const vf before = placed == 0 ? energy : set->overlap[pulse][place];
            set->overlap[pulse][place] = before + scale * likeness * vf_min(energy, placed_energy);
        }
    }
}

KERNEL void place_first(struct pulse_set *set, const struct tetra_search *search, vf tagged)
{
    const vi slot = acelp_tag_number(tagged, SLOT_BITS);
    vf energies[TETRA_PULSES];
#pragma GCC unroll 4
    for (int n = 0; n < TETRA_PULSES; n++)
        energies[n] = pick(search->energy + n * PLACES, 1, slot, PLACE_BITS);
    const vf energy = pick(energies, 1, slot >> PLACE_BITS, SLOT_BITS - PLACE_BITS);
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
KERNEL vf place_next(struct pulse_set *set, const struct tetra_search *search, const vf *match,
                     int pulse)
{
    /* The model of the products is not exact, and must not let pulses seem to cancel. */
    const vf least_energy = search->energy[SLOTS - 1];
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

/* Two samples a lane in 16 bits, with zeros after the subframe. Each signal is scaled to a norm of
 * NORM, so no sum of products of two can overflow. */
struct pairs {
    vs signals[SLOTS + BLOCK][SIGNALS];
};

/* The pulse's response is weighted, and the target is what the adaptive vector leaves. */
static void pack_signals(struct pairs *pairs, struct tetra_search *search, const vf response[ROW],
                         const struct tetra_subframe *subframe)
{
    vf energy = {0};
    for (int slot = 0; slot < SLOTS; slot++) {
        const vf *samples = response + 2 * slot;
        energy += samples[0] * samples[0] + samples[1] * samples[1];
        search->energy[SLOTS - 1 - slot] = energy;
    }
    const vf response_scale = (float)NORM / vf_sqrt(energy);
    const vf target_scale = (float)NORM / vf_sqrt(subframe->target_energy + 1e-3f);
    vu next = {0};
    for (int slot = SLOTS - 1; slot >= 0; slot--) {
        vu left[2];
#pragma GCC unroll 2
        for (int n = 0; n < 2; n++)
            left[n] = vf_to_short(subframe->target[2 * slot + n] -
                                      subframe->pitch_gain * subframe->adaptive[2 * slot + n],
                                  target_scale);
        vs *signals = pairs->signals[slot];
        signals[RESPONSE] =
            (vs)vf_to_pair(response[2 * slot], response[2 * slot + 1], response_scale);
        signals[TARGET] = (vs)vu_pair(left[0], left[1]);
        signals[SHIFTED_TARGET] = (vs)vu_pair(left[1], next);
        next = left[0];
    }
#pragma GCC unroll 9
    for (int n = 0; n < BLOCK * SIGNALS; n++)
        pairs->signals[SLOTS + n / SIGNALS][n % SIGNALS] = vs_splat(0);
}

/* The products of each signal with the response at each slot. */
static void correlate(vf products[SIGNALS][ALL_SLOTS], const struct pairs *pairs)
{
    for (int first = 0; first < SLOTS; first += BLOCK) {
        vu sums[BLOCK * SIGNALS] = {0};
        for (int slot = first; slot < SLOTS; slot++) {
            const vs response = pairs->signals[slot - first][RESPONSE];
            const vs(*signals)[SIGNALS] = pairs->signals + slot;
            __asm__("" : "+r"(signals)); /* or GCC carries loads between turns, and spills */
#pragma GCC unroll 9
            for (int n = 0; n < BLOCK * SIGNALS; n++)
                sums[n] = vu_add_now(
                    sums[n], vs_multiply_pairs(response, signals[n / SIGNALS][n % SIGNALS]));
        }
#pragma GCC unroll 9
        for (int n = 0; n < BLOCK * SIGNALS; n++)
            products[n % SIGNALS][first + n / SIGNALS] = vf_from_int((vi)sums[n]);
    }
    for (int signal = 0; signal < SIGNALS; signal++)
        vf_clear(products[signal] + SLOTS, ALL_SLOTS - SLOTS);
}

/* Understating the likeness makes up for its being inexact. */
static void find_likeness(struct tetra_search *search)
{
    const vf scale = 0.9f / NORM / NORM * search->energy[0];
    vu octets[ALL_SLOTS + 1], word = {0};
    for (int k = 0; k < SLOTS; k++) {
        const vf likeness =
            vf_clamp(scale * search->products[RESPONSE][k] / search->energy[k], -1, 1);
        octets[k] = vf_to_short(likeness, vf_splat(LIKENESS_UNIT)) & 0xff;
    }
    for (int k = SLOTS; k <= ALL_SLOTS; k++)
        octets[k] = word;
#pragma GCC unroll 64
    for (int distance = -ALL_SLOTS; distance < ALL_SLOTS; distance++) {
        word = word << 8 | octets[abs(distance)];
        if (distance - 3 >= -ALL_SLOTS)
            search->likeness[ALL_SLOTS + distance - 3] = (vi)word;
    }
}

vi tetra_search_pulses(const struct model *model, const struct tetra_subframe *subframe)
{
    struct tetra_search search;
    struct pairs pairs;
    vf response[ROW];
    tetra_weigh_row(response, model, subframe, offsetof(struct call_rows, shapes[PERIODIC]));
    pack_signals(&pairs, &search, response, subframe);
    vf_clear(search.energy + SLOTS, ALL_SLOTS - SLOTS);
    correlate(search.products, &pairs);
    find_likeness(&search);

    /* Where the first pulse alone fits best, for each shift and either sign. */
    vf firsts[4] = {vf_splat(-FLT_MAX), vf_splat(-FLT_MAX), vf_splat(FLT_MAX), vf_splat(FLT_MAX)};
    for (int slot = 0; slot < SLOTS; slot++) {
        const vf scale = vf_rough_inverse_root(search.energy[slot]);
#pragma GCC unroll 2
        for (int shift = 0; shift < 2; shift++) {
            const vf fit =
                acelp_tag(search.products[TARGET + shift][slot] * scale, vi_splat(slot), SLOT_BITS);
            firsts[shift] = vf_max(fit, firsts[shift]);
            firsts[2 + shift] = vf_min(fit, firsts[2 + shift]);
        }
    }
    vf best = vf_splat(-1);
    vi field = {0};
    for (int start = 0; start < 4; start++) {
        const vf *match = search.products[TARGET + start % 2];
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
