/* The packet generator and the benchmark. Nothing here depends on the machine's speed. */
#include "lib/lab/gateway.h"
#include "lib/lab/load/tally.h"
#include "tests/support/command.h"
#include "tests/support/testing.h"

#define FRAME (20 * MILLISECOND)

static json_t *json_from(const char *output)
{
    json_t *parsed = json_loads(output, 0, NULL);
    if (!parsed)
        fail_msg("not JSON: %s", output);
    return parsed;
}

static double figure(const json_t *figures, const char *group, const char *name)
{
    return json_number_value(json_object_get(json_object_get(figures, group), name));
}

/* 100 frames, of which the gateway refuses the first few and loses one. */
static struct load_figures tally_spurt(unsigned refused, unsigned lost, nanos delay)
{
    struct tally tally = {{.count = 100}, .said_frame_time = FRAME, .heard_frame_time = FRAME};
    for (unsigned i = 0; i < 103; i++) {
        if (i < 100)
            tally_say(&tally, i, 1, i * FRAME);
        if (i < refused || i == lost)
            continue;
        tally_hear(&tally, &(struct heard_frame){.index = i - refused, .opens = i == refused});
        tally_time(&tally, i * FRAME + (i == 50 ? 10 * delay : delay));
    }
    struct load_figures figures = {0};
    tally_settle(&tally, false, &figures);
    return figures;
}

static void a_tally_tells_delay_loss_and_refusal_apart(void **state)
{
    struct error error;
    struct load_figures figures = tally_spurt(0, 999, MILLISECOND);
    assert_true(load_figures_check(&figures, &error));
    assert_int_equal(figures.latency.count, 100);
    assert_in_range(latency_percentile(&figures.latency, 0.99), MILLISECOND, MILLISECOND * 1.04);
    assert_int_equal(latency_percentile(&figures.latency, 0.999), 10 * MILLISECOND);

    figures = tally_spurt(0, 99, MILLISECOND);
    assert_int_equal(figures.frames_lost, 1);
    assert_false(load_figures_check(&figures, &error));

    figures = tally_spurt(1, 999, MILLISECOND);
    assert_int_equal(figures.spurts.late, 1);
    assert_int_equal(figures.latency.count, 0);
    assert_false(load_figures_check(&figures, &error));

    figures = tally_spurt(999, 999, MILLISECOND);
    assert_int_equal(figures.spurts.refused, 1);
    assert_false(load_figures_check(&figures, &error));
}

static void a_frame_is_timed_from_the_input_that_completed_it(void **state)
{
    struct tally tally = {{.count = 6}, FRAME, .heard_frame_time = 30 * MILLISECOND};
    for (unsigned i = 0; i < 3; i++)
        tally_say(&tally, i, 1, i * FRAME);
    tally_hear(&tally, &(struct heard_frame){.index = 0, .opens = true});
    tally_hear(&tally, &(struct heard_frame){.index = 1});
    tally_time(&tally, 2 * FRAME + 700);
    assert_int_equal(tally.latency.count, 2);
    assert_int_equal(tally.latency.most, 700);
}

static void the_benchmark_carries_every_path(void **state)
{
    json_t *results = json_from(run_command("crossband-bench --json --calls 16 --rounds 3"));
    static const char *const paths[] = {"p25_down",   "p25_up",   "dfsi_down",      "dfsi_up",
                                        "tetra_down", "tetra_up", "tetra_isi_down", "tetra_isi_up"};
    for (size_t i = 0; i < ARRAY_SIZE(paths); i++) {
        assert_true(figure(results, "us", paths[i]) > 0);
        assert_in_range(figure(results, "bytes_a_call", paths[i]), 1, 32 * 1024);
    }
    assert_true(figure(results, "us", "imbe_encode") > 0);
    json_decref(results);
}

static json_t *replay_counters(const char *options)
{
    struct lab_gateway files;
    MUST(lab_gateway_create(&files, &error));
    json_t *counters = json_from(
        run_command("cd %s && crossband-lab load --write . --capture --calls 4 --seconds 1.2 %s && "
                    "crossband replay -c crossband.ini in.pcap out.pcap",
                    files.folder, options));
    lab_gateway_destroy(&files);
    return json_pack("{so}", "counters", counters);
}

static void a_written_capture_replays_with_its_impairments(void **state)
{
    json_t *clean = replay_counters("--direction both --jitter 30 --reorder 10");
    assert_int_equal(figure(clean, "counters", "frames_in"), 4 * 60);
    json_t *lossy = replay_counters("--loss 20");
    assert_in_range(figure(lossy, "counters", "frames_concealed"), 20, 80);
    json_decref(clean);
    json_decref(lossy);
}

/* A busy machine may lose frames, and the generator then rightly fails. */
static void live_calls_of_every_kind_outlast_a_flood_and_a_new_gmk(void **state)
{
    json_t *run = json_from(run_command("crossband-lab load --json --calls 8 --lmr all --direction "
                                        "both --continuous --seconds 3 --ramp 0.1 --flood 200 "
                                        "--rekey 0.2 || test $? = 1"));
    assert_int_equal(figure(run, "spurts", "tried"), 8);
    assert_int_equal(figure(run, "spurts", "refused"), 0);
    assert_int_equal(figure(run, "frames", "sent"), 6 * 150 + 2 * 100);
    assert_int_equal(figure(run, "packets", "rejected"), 0);
    assert_true(json_integer_value(json_object_get(run, "calls_rekeyed")) >= 4);
    const json_t *gateway = json_object_get(run, "gateway");
    assert_true(figure(gateway, "counters", "drop_srtp_unknown_key") >= 300);
    assert_true(figure(gateway, "counters", "drop_srtp_auth") > 0);
    json_decref(run);
}

static void a_search_stays_within_the_gateways_limit(void **state)
{
    json_t *run =
        json_from(run_command("crossband-lab load --json --search --calls 2 --max-spurts 1 "
                              "--seconds 1 --ramp 0 --deadline 0 || test $? = 1"));
    const json_t *trials = json_object_get(run, "trials");
    assert_int_equal(json_array_size(trials), 2);
    assert_true(json_is_false(json_object_get(json_array_get(trials, 0), "passed")));
    assert_int_equal(json_integer_value(json_object_get(run, "most_calls")),
                     json_is_true(json_object_get(json_array_get(trials, 1), "passed")));
    json_decref(run);
}

static void wrong_usage_is_explained(void **state)
{
    static const char *const cases[][2] = {
        {"crossband-lab load --calls 0", "--calls must be a whole number from 1 to 20000"},
        {"crossband-lab load --loss nan", "--loss must be a number from 0 to 50"},
        {"crossband-lab load --direction out", "must be down, up or both"},
        {"crossband-lab load --capture", "--capture needs --write"},
        {"crossband-bench --isa", "--isa needs a value"},
        {"crossband-bench --only dmr", "no path begins with"},
    };
    for (size_t i = 0; i < ARRAY_SIZE(cases); i++)
        assert_contains(run_command("%s 2>&1; test $? = 2", cases[i][0]), cases[i][1]);
    assert_contains(run_command("crossband-bench /proc/sys 2>&1; test $? = 1"),
                    "/proc/sys: its WAV files hold less than a second");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_tally_tells_delay_loss_and_refusal_apart),
        cmocka_unit_test(a_frame_is_timed_from_the_input_that_completed_it),
        cmocka_unit_test(the_benchmark_carries_every_path),
        cmocka_unit_test(a_written_capture_replays_with_its_impairments),
        cmocka_unit_test(live_calls_of_every_kind_outlast_a_flood_and_a_new_gmk),
        cmocka_unit_test(a_search_stays_within_the_gateways_limit),
        cmocka_unit_test(wrong_usage_is_explained),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
