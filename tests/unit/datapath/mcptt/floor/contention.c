/* Both sides key up at random, while floor messages are lost, repeated and reordered both ways. */
#include "lib/datapath/lmr/issi/packet.h"
#include "tests/unit/datapath/mcptt/floor/stage.h"

enum { SEEDS = 24, PRESSES = 40 };

static unsigned seed_in_play;
static uint64_t voice_to[SIDE_COUNT];

#define CHECK(condition)                                                                           \
    do {                                                                                           \
        if (!(condition))                                                                          \
            fail_msg("seed %u: %s", seed_in_play, #condition);                                     \
    } while (0)

static bool gateway_has_floor(void)
{
    const struct floor *floor = stage_floor();
    if (stage.group.call.floor.role == FLOOR_PARTICIPANT)
        return floor->participant.state == PARTICIPANT_PERMITTED;
    CHECK(!floor->server.radio_talks || floor->server.state <= SERVER_ASKING);
    return floor->server.radio_talks;
}

static bool is_voice(enum side to, const struct flight *flight)
{
    if (to == SIDE_MCPTT)
        return !endpoint_equal(&flight->port, &stage.group.call.floor.local);
    struct issi_packet packet;
    CHECK(issi_parse(flight->octets + RTP_HEADER_SIZE, flight->size - RTP_HEADER_SIZE, &packet));
    return packet.voice_count;
}

/* Voice goes one way only, and that is the way of whoever has the floor. */
static void watch(enum side to, const struct flight *flight)
{
    if (!is_voice(to, flight))
        return;
    voice_to[to]++;
    CHECK(stage_status().from == !to);
    if (to == SIDE_MCPTT)
        CHECK(gateway_has_floor() && !stage_floor()->turn.open);
}

static void press_at_random(uint64_t *seed)
{
    const unsigned sides = 1 + seeded_random(seed) % 3; /* a bit for each: sometimes both at once */
    for (enum side side = 0; side < SIDE_COUNT; side++) {
        struct station *station = stage.at[side];
        if (!(sides >> side & 1) || station->state != STATION_IDLE)
            continue;
        station->config.emergency = seeded_random(seed) % 5 == 0;
        station->config.impatient = side == SIDE_LMR && seeded_random(seed) % 2;
        stage_talk(side, 1 + seeded_random(seed) % 40);
    }
    for (unsigned steps = seeded_random(seed) % 50; steps--;) {
        stage_pass(FRAME);
        CHECK(!gateway_has_floor() || !stage_floor()->turn.open);
    }
}

static void check_that_floor_is_free(void)
{
    CHECK(stage_status().state == CALL_IDLE && !scheduler_spurts(stage.scheduler));
    CHECK(!stage_floor()->turn.open && stage_floor()->machine->due(stage_floor()) == NEVER);
    CHECK(!gateway_has_floor() && !floor_phone_display(stage.at[SIDE_MCPTT])->busy);
    stage.weather = (struct weather){0};
    for (enum side side = 0; side < SIDE_COUNT; side++) {
        stage.at[side]->config.emergency = stage.at[side]->config.impatient = false;
        const uint64_t played = stage_count(FRAMES_IN), heard = frames_heard_at(!side);
        stage_talk(side, 10);
        stage_pass(SECOND);
        CHECK(stage_count(FRAMES_IN) == played + 10 && frames_heard_at(!side) >= heard + 10);
    }
}

static void play(enum floor_role role)
{
    memset(voice_to, 0, sizeof(voice_to));
    for (seed_in_play = 0; seed_in_play < SEEDS; seed_in_play++) {
        uint64_t seed = seed_in_play;
        stage_plan(role, false);
        struct call_config *config = &stage.group.call;
        config->floor.queueing = seed & 1;
        config->lmr.role = seed & 2 ? LMR_SERVING : LMR_HOME;
        config->mcptt.clear = seed % 8 < 4;
        if (config->mcptt.clear) /* then repeats reach the state machines too */
            *config->floor.key = '\0';
        stage.weather = (struct weather){.loss_percent = seeded_random(&seed) % 50,
                                         .repeat_percent = seeded_random(&seed) % 40,
                                         .jitter = seeded_random(&seed) % 600 * MILLISECOND,
                                         .seed = seed};
        stage.watch = watch;
        stage_open();
        for (unsigned press = 0; press < PRESSES; press++)
            press_at_random(&seed);
        stage_pass(60 * SECOND); /* the weather stays bad */
        check_that_floor_is_free();
    }
    for (enum side side = 0; side < SIDE_COUNT; side++)
        assert_true(voice_to[side] > 50 * SEEDS);
}

static void a_participant_has_one_talker_and_never_sticks(void **state)
{
    play(FLOOR_PARTICIPANT);
}

static void a_server_has_one_talker_and_never_sticks(void **state)
{
    play(FLOOR_SERVER);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        stage_test(a_participant_has_one_talker_and_never_sticks),
        stage_test(a_server_has_one_talker_and_never_sticks),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
