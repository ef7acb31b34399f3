#include "tests/simulation/judge.h"

#include <stdarg.h>

#include "base/memory.h"
#include "lib/lab/voice.h"

static const char *const offence_names[OFFENCE_COUNT] = {
    "unprotected", "misdelivered", "lost", "repeated", "late", "stuck", "noise"};
static const char *const listeners[SIDE_COUNT] = {"the phone", "the radio"};

struct court {
    const struct plan_group *group;
    const struct history *history;
    FILE *out;
    struct judgement *judgement;
    nanos heard[WORD_COUNT]; /* by the side that it was spoken to; or 0 */

    /* NULL until the turns are checked. */
    const struct turn *turn;
    bool printed[OFFENCE_COUNT]; /* of each kind, only a turn's first offence is */

    /* While a spurt is being listened to. */
    enum side side;
    size_t spurt, first_arrival;
    int last_foreign;
    nanos last_noise;
};

__attribute__((format(printf, 4, 5))) static void convict(struct court *court, enum offence offence,
                                                          nanos time, const char *format, ...)
{
    court->judgement->offences[offence]++;
    if (!court->out || court->printed[offence])
        return;
    court->printed[offence] = true;
    va_list arguments;
    va_start(arguments, format);
    fprintf(court->out, "%8.3f %s: %s: ", (double)time / SECOND, court->group->lab.call.name,
            offence_names[offence]);
    vfprintf(court->out, format, arguments);
    fputs(court->turn ? ": " : "\n", court->out);
    if (court->turn)
        plan_describe_turn(court->turn, court->out);
    va_end(arguments);
}

static nanos offset_in_turn(const struct turn *turn, unsigned word)
{
    return words_start(word) - words_start(turn->first_word);
}

static int turn_of_word(const struct plan_group *group, unsigned word)
{
    for (unsigned i = 0; i < group->turn_count; i++)
        if (word - group->turns[i].first_word < group->turns[i].word_count)
            return (int)i;
    return -1;
}

struct span {
    nanos from, to;
};

/* Speech that was still waiting in the gateway when a fault began is touched by it too. */
static bool is_within(const struct court *court, struct span words, struct span fault)
{
    const nanos waiting = history_backlog(court->history, fault.from - 1);
    return words.to > fault.from - waiting - MARGIN_BEFORE && words.from < fault.to + MARGIN_AFTER;
}

static bool is_touched(const struct court *court, struct span span)
{
    for (size_t i = 0; i < court->history->touch_count; i++) {
        const struct touch *touch = &court->history->touches[i];
        if (touch->loses && is_within(court, span, (struct span){touch->from, touch->to}))
            return true;
    }
    return false;
}

/* When the frame that holds this part of the spurt came, or else the last one before it. */
static nanos arrival_of(const struct court *court, nanos offset)
{
    const struct hearing *hearing = &court->history->hearings[court->side];
    const bool tetra = hearing->recording.spurts[court->spurt].speech.format == FORMAT_TETRA;
    const nanos index = offset / ((tetra ? 30 : 20) * MILLISECOND);
    const struct arrival_time *arrival = &hearing->arrivals[court->first_arrival];
    while (arrival + 1 < hearing->arrivals + hearing->arrival_count &&
           arrival[1].spurt == court->spurt && arrival[1].index <= index)
        arrival++;
    return arrival->time;
}

/* A damaged word can pass for another by chance, but two in a row cannot. */
static void hear_word(void *context, unsigned word, nanos start)
{
    struct court *court = context;
    const nanos time = arrival_of(court, start);
    const int number = turn_of_word(court->group, word);
    const struct turn *turn = number < 0 ? NULL : &court->group->turns[number];
    const struct turn_history *past = number < 0 ? NULL : &court->history->turns[number];
    const bool own = turn && turn->side != court->side && past->began != NEVER &&
                     time >= past->began + offset_in_turn(turn, word) - MARGIN_BEFORE;
    if (own && !court->heard[word]) {
        court->heard[word] = time;
        return;
    }
    if (court->last_foreign + 1 == (int)word)
        convict(court, own ? OFFENCE_REPEATED : OFFENCE_MISDELIVERED, time, "%s heard word %u",
                listeners[court->side], word);
    court->last_foreign = (int)word;
}

static void hear_sound(void *context, nanos offset)
{
    struct court *court = context;
    const nanos time = arrival_of(court, offset);
    for (unsigned i = 0; i < court->group->turn_count; i++) {
        const struct turn *turn = &court->group->turns[i];
        const struct turn_history *past = &court->history->turns[i];
        if (turn->fault.kind != FAULT_WRONG_KEY || turn->side == court->side ||
            past->began == NEVER || time > past->ended || court->last_noise >= past->began ||
            is_touched(court,
                       (struct span){time - LONGEST_NOISE - history_backlog(court->history, time),
                                     time}) ||
            time <
                past->began + LONGEST_NOISE + NORMAL_DELAY + history_backlog(court->history, time))
            continue;
        court->last_noise = time;
        convict(court, OFFENCE_NOISE, time, "%s still heard a radio that had a wrong key",
                listeners[court->side]);
    }
}

/* The latest time at which anything could still be the cause of voice at `time`. */
static nanos last_cause(const struct court *court, nanos time)
{
    nanos cause = 0;
    for (unsigned i = 0; i < court->group->turn_count; i++) {
        const struct turn_history *past = &court->history->turns[i];
        if (court->group->turns[i].side != court->side && past->pressed <= time)
            cause = MAX(cause, past->ended);
    }
    for (size_t i = 0; i < court->history->touch_count; i++)
        if (court->history->touches[i].from <= time)
            cause = MAX(cause, court->history->touches[i].to);
    return cause;
}

static void check_lingering(struct court *court, const struct hearing *hearing)
{
    nanos convicted = 0;
    for (size_t i = 0; i < hearing->arrival_count; i += 10) {
        const nanos time = hearing->arrivals[i].time, cause = last_cause(court, time);
        if (cause != convicted &&
            time > cause + LONGEST_LINGER + history_backlog(court->history, cause)) {
            convicted = cause;
            convict(court, OFFENCE_STUCK, time, "%s is still sent voice", listeners[court->side]);
        }
    }
}

static void listen_to(struct court *court, enum side side)
{
    const struct hearing *hearing = &court->history->hearings[side];
    court->side = side;
    court->first_arrival = 0;
    court->last_foreign = -2;
    if (hearing->first_rejected != NEVER)
        convict(court, OFFENCE_UNPROTECTED, hearing->first_rejected,
                "%s got a packet that its keys do not open", listeners[side]);
    for (court->spurt = 0; court->spurt < hearing->recording.count; court->spurt++) {
        while (hearing->arrivals[court->first_arrival].spurt < court->spurt)
            court->first_arrival++;
        struct clip clip;
        struct error error;
        if (!voice_decode(&clip, &hearing->recording.spurts[court->spurt].speech, &error))
            continue;
        words_recognise(&clip, &(struct word_listener){hear_word, hear_sound, court});
        clip_free(&clip);
    }
    check_lingering(court, hearing);
}

/* Whether the rival of an overlap takes the call from the first talker. Between two radios, their
 * home has decided so. */
static bool rival_wins(const struct turn *rival)
{
    return rival->emergency || (rival->side == SIDE_LMR && rival[-1].side == SIDE_LMR);
}

/* Who wins is open when the loser's own system would have to take the floor from it. So it is when
 * nothing but silence ends a phone's turn, and it pauses. */
static bool winner_is_open(const struct plan_group *group, const struct turn *rival)
{
    if (rival[-1].side == SIDE_MCPTT)
        return !rival->emergency && group->lab.call.floor.role == FLOOR_NONE &&
               group->codings[SIDE_MCPTT] == CODING_AMRWB_RICH;
    return rival->emergency && rival->side == SIDE_MCPTT && plan_arbitrates(group, SIDE_LMR);
}

/* Of two who talk at once, the loser's words are lost for as long as the winner talks. */
static bool is_outspoken(const struct court *court, unsigned number, struct span words)
{
    const struct plan_group *group = court->group;
    const unsigned second = number + (group->turns[number].cue != CUE_OVERLAP);
    if (second == group->turn_count || group->turns[second].cue != CUE_OVERLAP)
        return false;
    const struct turn *rival = &group->turns[second];
    const struct turn_history *pasts = &court->history->turns[second - 1];
    const struct span both = {pasts[0].pressed, MAX(pasts[0].ended, pasts[1].ended)};
    if (is_touched(court, both) || history_backlog(court->history, pasts[1].pressed))
        return is_within(court, words, both);
    if (rival[-1].fault.kind == FAULT_STUCK)
        return false;
    if (winner_is_open(group, rival))
        return is_within(court, words, (struct span){pasts[1].pressed, both.to});
    const bool wins = rival_wins(rival);
    const struct span contest = {pasts[1].pressed, pasts[wins].ended};
    if (wins != (number == second))
        return is_within(court, words, contest);
    /* A DFSI radio's emergency comes with its eighth frame. */
    return wins && group->lab.call.lmr.kind == LMR_P25_DFSI &&
           words.from < contest.from + WORD_TIME;
}

static bool began_in_disorder(const struct court *court, nanos began)
{
    for (size_t i = 0; i < court->history->touch_count; i++) {
        const struct touch *touch = &court->history->touches[i];
        if (touch->reorders && touch->from < began + MARGIN_BEFORE && touch->to > began)
            return true;
    }
    return false;
}

static bool is_excused(const struct court *court, unsigned number, struct span words)
{
    const struct turn *turn = &court->group->turns[number];
    const struct turn_history *past = &court->history->turns[number];
    if (turn->fault.kind == FAULT_WRONG_KEY || turn->fault.kind == FAULT_CLEAR_PHONE)
        return true;
    if (turn->fault.kind == FAULT_STUCK &&
        words.to > past->pressed + STUCK_TALK_LIMIT - MARGIN_AFTER)
        return true;
    if (words.from == past->began && began_in_disorder(court, past->began))
        return true;
    return is_touched(court, words) || is_outspoken(court, number, words);
}

/* When it was spoken. For a word that the talker was kept from saying, when that happened. */
static struct span span_of(const struct turn *turn, const struct turn_history *past, unsigned word)
{
    const nanos offset = offset_in_turn(turn, word);
    if (past->began == NEVER)
        return (struct span){past->pressed, past->ended};
    if (offset + WORD_TIME > past->spoken)
        return (struct span){past->ended - MIN(past->spoken, WORD_TIME), past->ended};
    return (struct span){past->began + offset, past->began + offset + WORD_TIME};
}

/* When the group last ended a rest. */
static nanos episode_start(const struct court *court, unsigned number)
{
    while (court->group->turns[number].cue != CUE_REST)
        number--;
    return court->history->turns[number].pressed;
}

static void check_delay(struct court *court, unsigned number, unsigned word, struct span span)
{
    const struct turn *turn = &court->group->turns[number];
    const nanos heard = court->heard[word], delay = heard - span.from;
    nanos allowed = NORMAL_DELAY + MAX(history_backlog(court->history, heard),
                                       history_backlog(court->history, span.from));
    if (turn->cue == CUE_OVERLAP ||
        (number + 1 < court->group->turn_count && turn[1].cue == CUE_OVERLAP))
        allowed += SECOND; /* it may have entered late, or waited for the other's end */
    /* Nobody can find the pauses in speech that stays encrypted, so it catches up when it ends. */
    if (court->group->lab.call.carriage == CARRY_END_TO_END)
        allowed += history_delays(court->history, episode_start(court, number), heard);
    if (delay > allowed)
        convict(court, OFFENCE_LATE, heard, "word %u took %.2f s, where %.2f s is the most", word,
                (double)delay / SECOND, (double)allowed / SECOND);
    if (turn->fault.kind == FAULT_STUCK &&
        offset_in_turn(turn, word) > STUCK_TALK_LIMIT + MARGIN_AFTER &&
        !is_touched(court, (struct span){court->history->turns[number].pressed, span.to}))
        convict(court, OFFENCE_STUCK, heard, "word %u came after the talk limit", word);
}

static void check_turn(struct court *court, unsigned number)
{
    const struct turn *turn = &court->group->turns[number];
    const struct turn_history *past = &court->history->turns[number];
    court->turn = turn;
    memset(court->printed, 0, sizeof(court->printed));
    for (unsigned word = turn->first_word; word < turn->first_word + turn->word_count; word++) {
        const struct span span = span_of(turn, past, word);
        const bool said = offset_in_turn(turn, word) + WORD_TIME <= past->spoken;
        const bool excused = is_excused(court, number, span);
        ++*(excused ? &court->judgement->words_excused : &court->judgement->words_owed);
        if (court->heard[word] && said && !excused)
            check_delay(court, number, word, span);
        else if (!court->heard[word] && !excused)
            convict(court, OFFENCE_LOST, span.from, "word %u%s", word,
                    said ? "" : ", since its talker was refused");
    }
}

void judge_group(const struct plan_group *group, const struct history *history, FILE *out,
                 struct judgement *judgement)
{
    struct court court = {.group = group, .history = history, .out = out, .judgement = judgement};
    const unsigned before = judgement_offences(judgement);
    for (enum side side = 0; side < SIDE_COUNT; side++)
        listen_to(&court, side);
    for (unsigned number = 0; number < group->turn_count; number++)
        check_turn(&court, number);
    if (out && judgement_offences(judgement) > before) {
        fputs("         ", out);
        plan_describe_group(group, out);
    }
}

unsigned judgement_offences(const struct judgement *judgement)
{
    unsigned total = 0;
    for (enum offence offence = 0; offence < OFFENCE_COUNT; offence++)
        total += judgement->offences[offence];
    return total;
}
