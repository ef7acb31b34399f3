/* The shared vector kernels against plain arithmetic. Built once for each instruction set. */
#include <math.h>

#include "codecs/acelp/synthesis.h"
#include "codecs/dsp/batch.h"
#include "codecs/dsp/halfband.h"
#include "tests/support/testing.h"
#include "tests/unit/codecs/dsp/kernels.h"

static vf random_vector(uint64_t *seed)
{
    vf vector;
    for (int lane = 0; lane < LANES; lane++)
        vector[lane] = (float)(seeded_random(seed) % 2001) - 1000;
    return vector;
}

static void rows_become_lanes_and_back(void **unused)
{
    enum { COUNT = 2 * LANES, CALLS = LANES - 1 };
    float rows[CALLS][1 + COUNT];
    struct codec_job jobs[CALLS];
    for (int call = 0; call < CALLS; call++) {
        jobs[call] = (struct codec_job){.pcm = rows[call]};
        for (int n = 0; n <= COUNT; n++)
            rows[call][n] = 100 * call + n;
    }
    const struct lane_rows lanes = lane_rows_of(jobs, CALLS);
    vf columns[COUNT];
    lanes_load(columns, lanes.pcm, sizeof(float), COUNT);
    for (int n = 0; n < COUNT; n++) {
        for (int call = 0; call < CALLS; call++)
            assert_int_equal(columns[n][call], 100 * call + n + 1);
        columns[n] += 7;
        columns[n][CALLS] = 0; /* the spare lane must leave no trace */
    }
    lanes_store(lanes.pcm, sizeof(float), columns, COUNT);
    for (int call = 0; call < CALLS; call++)
        for (int n = 0; n <= COUNT; n++)
            assert_int_equal(rows[call][n], 100 * call + n + (n > 0 ? 7 : 0));
}

static void each_lane_gets_its_own_sum(void **unused)
{
    uint64_t seed = 1;
    vf parts[LANES];
    for (int lane = 0; lane < LANES; lane++)
        parts[lane] = random_vector(&seed);
    vf rest = lanes_sum(parts);
    for (int lane = 0; lane < LANES; lane++) {
        for (int n = 0; n < LANES; n++)
            rest[lane] -= parts[lane][n];
        assert_true(rest[lane] == 0);
    }
}

/* A tone a lane, spread over the passband, at sample n of 16 kHz. */
static vf tones(int n, bool mirrored)
{
    vf samples;
    for (int lane = 0; lane < LANES; lane++) {
        const double hz = 3550.0 * (lane + 1) / LANES;
        samples[lane] = sin(2 * M_PI * (mirrored ? 8000 - hz : hz) * n / 16000 + 1);
    }
    return samples;
}

static void assert_near(vf got, vf expected, float tolerance)
{
    for (int lane = 0; lane < LANES; lane++)
        assert_true(fabsf(got[lane] - expected[lane]) <= tolerance);
}

static void the_half_band_keeps_speech_and_removes_aliases(void **unused)
{
    enum { COUNT = 40 };
    vf in[HALFBAND_DOWN_HISTORY + 2 * COUNT], out[2 * COUNT];
    for (int n = -HALFBAND_UP_HISTORY; n < COUNT; n++)
        in[HALFBAND_UP_HISTORY + n] = tones(2 * n, false);
    halfband_up(out, in + HALFBAND_UP_HISTORY, COUNT);
    for (int n = 0; n < 2 * COUNT; n++)
        assert_near(out[n], tones(n - HALFBAND_UP_DELAY, false), 0.002f);

    for (int n = -HALFBAND_DOWN_HISTORY; n < 2 * COUNT; n++)
        in[HALFBAND_DOWN_HISTORY + n] = tones(n, false) + tones(n, true);
    halfband_down(out, in + HALFBAND_DOWN_HISTORY, COUNT);
    for (int n = 0; n < COUNT; n++)
        assert_near(out[n], tones(2 * n - HALFBAND_DOWN_DELAY, false), 0.002f);
}

/* Evenly spaced ISPs belong to 1 + a z^-order alone. */
static void even_isps_give_a_flat_predictor(void **unused)
{
    for (int order = 10; order <= ACELP_MAX_ORDER; order += 6) {
        vf isp[ACELP_MAX_ORDER], a[ACELP_MAX_ORDER + 1];
        for (int i = 0; i < order - 1; i++)
            isp[i] = vf_splat(cos(M_PI * (i + 1) / order));
        isp[order - 1] = vf_splat(0.25f);
        acelp_isp_to_lpc(a, order, isp);
        for (int i = 0; i <= order; i++)
            assert_near(a[i], vf_splat(i == 0 ? 1 : i == order ? 0.25f : 0), 1e-5f);
    }
}

KERNEL void check_synthesis(int order)
{
    enum { MAX_ORDER = 17, COUNT = 3 * ACELP_SYNTHESIS_BLOCK };
    uint64_t seed = 2;
    vf a[MAX_ORDER + 1], buffer[MAX_ORDER + COUNT], in[COUNT], *out = buffer + MAX_ORDER;
    for (int n = 0; n <= MAX_ORDER; n++) {
        a[n] = n > 0 ? random_vector(&seed) / 10000 : vf_splat(1);
        buffer[n] = random_vector(&seed);
    }
    for (int n = 0; n < COUNT; n++)
        in[n] = random_vector(&seed);
    acelp_synthesise(out, in, COUNT, a, order);
    for (int n = 0; n < COUNT; n++) {
        vf residual = {0};
        for (int k = 0; k <= order; k++)
            residual += a[k] * out[n - k];
        assert_near(residual, in[n], 0.01f);
    }
}

static void synthesis_undoes_the_predictor(void **unused)
{
    check_synthesis(10);
    check_synthesis(17);
}

const struct CMUnitTest ISA_NAME(kernel_tests)[KERNEL_TESTS] = {
    cmocka_unit_test(rows_become_lanes_and_back),
    cmocka_unit_test(each_lane_gets_its_own_sum),
    cmocka_unit_test(the_half_band_keeps_speech_and_removes_aliases),
    cmocka_unit_test(even_isps_give_a_flat_predictor),
    cmocka_unit_test(synthesis_undoes_the_predictor),
};
