#include "tests/simulation/plan.h"

#include <string.h>

#include "lib/lab/load/chance.h"

/* In words, which come about every 640 ms. */
enum { SHORT_TURN = 5, LONG_TURN = 22, STUCK_TURN = 40, CLOSING_TURN = 2 };

/* Nothing signals the end of a TETRA spurt. Any sooner, its next packet may be merely late. */
#define TETRA_END_KNOWN_AFTER (250 * MILLISECOND)

static const char *const fault_names[FAULT_KIND_COUNT] = {
    "no fault",      "late grant",    "wrong key",   "clear phone",    "stuck microphone",
    "wrong port",    "peers restart", "loss",        "stall",          "duplicates",
    "jitter",        "freeze",        "same reload", "refused reload", "new GMK",
    "changed group",
};

struct draft {
    struct chance *chance;
    struct plan_group *group;
    unsigned next_word, words_left;
};

static bool one_in(struct chance *chance, unsigned count)
{
    return chance_within(chance, count) == 0;
}

static nanos between(struct chance *chance, unsigned least_ms, unsigned most_ms)
{
    return (least_ms + chance_within(chance, most_ms - least_ms + 1)) * MILLISECOND;
}

static void draw_settings(struct plan_group *group, unsigned number, struct chance *chance)
{
    static const enum lmr_kind kinds[] = {LMR_P25_ISSI, LMR_P25_ISSI, LMR_P25_ISSI, LMR_P25_DFSI,
                                          LMR_P25_DFSI, LMR_TETRA,    LMR_TETRA_ISI};
    const enum lmr_kind kind = kinds[chance_within(chance, ARRAY_SIZE(kinds))];
    const struct lab_addresses addresses = lab_default_addresses();
    const bool p25 = kind == LMR_P25_ISSI || kind == LMR_P25_DFSI;
    group->lab = lab_group_make(number, kind, &addresses);
    struct call_config *call = &group->lab.call;
    const enum floor_role floor = (enum floor_role)chance_within(chance, FLOOR_SERVER + 1);
    if (floor != FLOOR_NONE) {
        lab_group_add_floor(&group->lab, floor);
        call->floor.queueing = one_in(chance, 3);
    }
    call->lmr.role = one_in(chance, 2) ? LMR_HOME : LMR_SERVING;
    call->mcptt.octet_aligned = one_in(chance, 2);
    if (p25 && one_in(chance, 5))
        *call->lmr.key = '\0';
    group->codings[SIDE_LMR] = p25 ? CODING_IMBE : CODING_TETRA;
    group->codings[SIDE_MCPTT] = one_in(chance, 2) ? CODING_AMRWB : CODING_AMRWB_RICH;
    group->by_sdp = floor == FLOOR_NONE && one_in(chance, 2);
    if (p25 && floor == FLOOR_NONE && one_in(chance, 3)) {
        call->carriage = group->by_sdp && *call->lmr.key ? CARRY_END_TO_END : CARRY_PASSED;
        group->codings[SIDE_MCPTT] = CODING_IMBE;
    }
    group->frames_per_packet[SIDE_MCPTT] = one_in(chance, 4) ? 2 : 1;
    group->frames_per_packet[SIDE_LMR] = !p25 ? 2 : one_in(chance, 4) ? 3 : 1;
    group->comfort_noise =
        floor == FLOOR_NONE && group->codings[SIDE_MCPTT] == CODING_AMRWB_RICH && one_in(chance, 2);
    group->says_wait = !one_in(chance, 3);
    group->fixed_sequence = kind == LMR_P25_DFSI && one_in(chance, 2);
}

static bool can_happen(const struct plan_group *group, const struct turn *turn,
                       enum fault_kind kind)
{
    const struct call_config *call = &group->lab.call;
    switch (kind) {
    case FAULT_LATE_GRANT:
        return plan_arbitrates(group, !turn->side) && turn->cue != CUE_OVERLAP;
    case FAULT_WRONG_KEY:
        return turn->side == SIDE_LMR && plan_is_p25(group) && *call->lmr.key &&
               turn->cue == CUE_REST && call->carriage != CARRY_END_TO_END;
    case FAULT_CLEAR_PHONE:
        return turn->side == SIDE_MCPTT && turn->cue == CUE_REST &&
               call->carriage == CARRY_END_TO_END;
    case FAULT_RELOAD_GROUP:
        return !group->by_sdp;
    case FAULT_PEERS_RESET:
        return turn->cue == CUE_REST;
    default:
        return true;
    }
}

static enum fault_kind draw_fault_kind(const struct draft *draft, const struct turn *turn)
{
    static const unsigned weights[FAULT_KIND_COUNT] = {
        [FAULT_LATE_GRANT] = 14, [FAULT_WRONG_KEY] = 3,    [FAULT_WRONG_PORT] = 4,
        [FAULT_CLEAR_PHONE] = 8, [FAULT_PEERS_RESET] = 3,  [FAULT_LOSS] = 8,
        [FAULT_STALL] = 8,       [FAULT_DUPLICATES] = 3,   [FAULT_JITTER] = 3,
        [FAULT_FREEZE] = 2,      [FAULT_RELOAD_SAME] = 2,  [FAULT_RELOAD_REFUSED] = 2,
        [FAULT_RELOAD_GMK] = 2,  [FAULT_RELOAD_GROUP] = 2,
    };
    enum fault_kind drawn = FAULT_NONE;
    unsigned total = 0;
    for (enum fault_kind kind = 0; kind < FAULT_KIND_COUNT; kind++) {
        if (!weights[kind] || !can_happen(draft->group, turn, kind))
            continue;
        total += weights[kind];
        if (chance_within(draft->chance, total) < weights[kind])
            drawn = kind;
    }
    return drawn;
}

static nanos turn_time(const struct turn *turn)
{
    return words_start(turn->first_word + turn->word_count - 1) + WORD_TIME -
           words_start(turn->first_word);
}

/* The beginning and the end of a turn, where its signalling is, get more than their share. */
static void draw_fault(const struct draft *draft, struct turn *turn)
{
    struct chance *chance = draft->chance;
    struct fault *fault = &turn->fault;
    fault->kind = draw_fault_kind(draft, turn);
    fault->side = one_in(chance, 5) ? !turn->side : turn->side;
    fault->duration = between(chance, 100, one_in(chance, 2) ? 1000 : 4000);
    fault->share = one_in(chance, 2) ? 1 : 0.03 + 0.4 * chance_fraction(chance);
    fault->after = one_in(chance, 4)   ? 0
                   : one_in(chance, 4) ? turn_time(turn) - between(chance, 0, 100)
                                       : chance_within(chance, turn_time(turn) / 2);
    if (fault->kind == FAULT_LATE_GRANT) {
        fault->after = 0;
        fault->duration = one_in(chance, 8) ? turn_time(turn) + 7 * SECOND /* that is, never */
                                            : between(chance, 0, one_in(chance, 6) ? 9000 : 5000);
    }

    if (fault->kind == FAULT_WRONG_PORT) {
        fault->side = turn->side;
        fault->duration = turn_time(turn) + SECOND;
    }
}

static struct turn *add_turn(struct draft *draft, enum side side, enum cue cue, unsigned words)
{
    struct plan_group *group = draft->group;
    struct turn *turn = &group->turns[group->turn_count++];
    *turn = (struct turn){
        .side = side,
        .cue = cue,
        .gap = cue == CUE_REST ? between(draft->chance, 0, 2000) : between(draft->chance, 150, 900),
        .first_word = draft->next_word,
        .word_count = words,
        .impatient = side == SIDE_LMR && group->lab.call.lmr.kind == LMR_P25_ISSI &&
                     !plan_arbitrates(group, side) && one_in(draft->chance, 4),
    };
    draft->next_word += words;
    draft->words_left -= words;
    return turn;
}

static unsigned some_words(struct draft *draft, unsigned least, unsigned most)
{
    return least + (unsigned)chance_within(draft->chance, most - least + 1);
}

static void add_monologue(struct draft *draft, enum side side)
{
    draw_fault(draft, add_turn(draft, side, CUE_REST, some_words(draft, SHORT_TURN, LONG_TURN)));
}

static void add_exchange(struct draft *draft, enum side side)
{
    const unsigned count = some_words(draft, 2, 4);
    for (unsigned i = 0; i < count; i++) {
        struct turn *turn =
            add_turn(draft, side, i ? CUE_FOLLOW : CUE_REST, some_words(draft, 2, SHORT_TURN));
        turn->second = plan_has_second(draft->group, side) && one_in(draft->chance, 2);
        if (i && turn[-1].side == SIDE_LMR && !plan_is_p25(draft->group))
            turn->gap = MAX(turn->gap, TETRA_END_KNOWN_AFTER);
        if (one_in(draft->chance, 3))
            draw_fault(draft, turn);
        side = one_in(draft->chance, 3) ? side : !side;
    }
}

static void add_overlap(struct draft *draft, enum side side)
{
    struct chance *chance = draft->chance;
    const struct plan_group *group = draft->group;
    struct turn *first = add_turn(draft, side, CUE_REST, some_words(draft, SHORT_TURN, 13));
    const bool same_side = plan_has_second(group, side) && one_in(chance, 2);
    struct turn *rival =
        add_turn(draft, same_side ? side : !side, CUE_OVERLAP, some_words(draft, 2, 9));
    rival->second = same_side;
    rival->gap = between(chance, 700, 2000);
    const bool can_say_so =
        rival->side == SIDE_LMR ? plan_is_p25(group) : group->lab.call.floor.role != FLOOR_NONE;
    rival->emergency = can_say_so && one_in(chance, 2);
    if (one_in(chance, 5))
        draw_fault(draft, one_in(chance, 2) ? first : rival);
    /* The rival's words would pass for noise, and a phone with no key could not hear them. */
    if (first->fault.kind == FAULT_WRONG_KEY || first->fault.kind == FAULT_CLEAR_PHONE)
        first->fault.kind = FAULT_NONE;
}

static void add_stuck_microphone(struct draft *draft, enum side side)
{
    draft->group->lab.call.talk_limit = STUCK_TALK_LIMIT;
    add_turn(draft, side, CUE_REST, STUCK_TURN)->fault.kind = FAULT_STUCK;
    if (!plan_arbitrates(draft->group, side))
        add_turn(draft, !side, CUE_OVERLAP, 3)->gap = STUCK_TALK_LIMIT + 2 * SECOND;
}

/* Each side has the last word once, with no fault of its own, to show that nothing is stuck. */
static void draw_turns(struct draft *draft)
{
    struct chance *chance = draft->chance;
    while (draft->words_left >= LONG_TURN + SIDE_COUNT * CLOSING_TURN) {
        const enum side side = one_in(chance, 2) ? SIDE_MCPTT : SIDE_LMR;
        if (draft->words_left > STUCK_TURN + LONG_TURN && one_in(chance, 40))
            add_stuck_microphone(draft, side);
        else if (one_in(chance, 4))
            add_overlap(draft, side);
        else if (one_in(chance, 2))
            add_exchange(draft, side);
        else
            add_monologue(draft, side);
    }
    for (enum side side = 0; side < SIDE_COUNT; side++)
        add_turn(draft, side, CUE_REST, CLOSING_TURN);
}

void plan_draw(struct plan *plan, uint32_t seed)
{
    /* Scrambled, since the generator's first numbers are alike for seeds that are. */
    struct chance chance = chance_from(seed * 2654435761U);
    memset(plan, 0, sizeof(*plan));
    plan->group_count = 2 + chance_within(&chance, PLAN_MAX_GROUPS - 1);
    const unsigned share = WORD_COUNT / plan->group_count;
    for (unsigned i = 0; i < plan->group_count; i++) {
        draw_settings(&plan->groups[i], i, &chance);
        draw_turns(&(struct draft){&chance, &plan->groups[i], i * share, share});
    }
}

void plan_describe_group(const struct plan_group *group, FILE *out)
{
    static const char *const floors[] = {"no floor control", "floor participant", "floor server"};
    const struct call_config *call = &group->lab.call;
    fprintf(out, "%s: %s", call->name, lmr_kind_names[call->lmr.kind]);
    if (call->lmr.kind == LMR_P25_ISSI)
        fputs(call->lmr.role == LMR_HOME ? " home"
              : group->says_wait         ? " serving, with Wait"
                                         : " serving",
              out);
    fprintf(out, "%s%s%s, %s%s, %s%s%s, %u and %u frames a packet\n",
            *call->lmr.key ? "" : ", clear", group->by_sdp ? ", by SDP" : "",
            group->fixed_sequence ? ", one sequence number" : "", floors[call->floor.role],
            call->floor.queueing ? " with a queue" : "", carriage_names[call->carriage],
            group->codings[SIDE_MCPTT] == CODING_AMRWB_RICH ? ", DTX" : "",
            group->comfort_noise ? " that never stops" : "", group->frames_per_packet[SIDE_MCPTT],
            group->frames_per_packet[SIDE_LMR]);
}

void plan_describe_turn(const struct turn *turn, FILE *out)
{
    static const char *const cues[] = {"after a rest", "following", "overlapping"};
    static const char *const sides[] = {"phone", "radio"};
    const struct fault *fault = &turn->fault;
    fprintf(out, "%s%s%s%s, %s, words %u to %u; %s", turn->second ? "second " : "",
            turn->impatient ? "impatient " : "", turn->emergency ? "emergency " : "",
            sides[turn->side], cues[turn->cue], turn->first_word,
            turn->first_word + turn->word_count - 1, fault_names[fault->kind]);
    if (fault->kind != FAULT_NONE)
        fprintf(out, " at +%.2f s for %.2f s (%s, share %.2f)", (double)fault->after / SECOND,
                (double)fault->duration / SECOND, sides[fault->side], fault->share);
    fputc('\n', out);
}
