/* The shared LP analysis, at the orders of AMR-WB and TETRA, against plain arithmetic. */
#include <complex.h>
#include <math.h>
#include <stdlib.h>

#include "codecs/acelp/lp_analysis.h"
#include "codecs/acelp/synthesis.h"
#include "tests/support/testing.h"

enum { SAMPLES = 240, TRIALS = 50 };

/* The predictor of noise through two resonances, which differ from lane to lane. */
KERNEL void random_predictor(vf *a, vf *r, int order, uint64_t *seed)
{
    vf signal[SAMPLES + ACELP_MAX_ORDER] = {0};
    for (int lane = 0; lane < LANES; lane++) {
        for (int n = 0; n < SAMPLES; n++)
            signal[n][lane] = (float)(seeded_random(seed) % 2001) - 1000;
        for (int resonance = 0; resonance < 2; resonance++) {
            const float feedback = 1.8f * cosf((float)(seeded_random(seed) % 300) / 100);
            for (int n = 2; n < SAMPLES; n++)
                signal[n][lane] += feedback * signal[n - 1][lane] - 0.81f * signal[n - 2][lane];
        }
    }
    acelp_autocorrelate(r, order, signal, SAMPLES);
    for (int lag = 0; lag <= order; lag++) {
        double sum = 0;
        for (int n = lag; n < SAMPLES; n++)
            sum += (double)signal[n][1] * signal[n - lag][1];
        assert_true(fabs(r[lag][1] - sum) < 1e-5 * r[0][1]);
    }
    r[0] *= 1.0001f;
    acelp_levinson(a, order, r);
}

static void levinson_solves_the_normal_equations(void **unused)
{
    uint64_t seed = 1;
    for (int trial = 0; trial < TRIALS; trial++) {
        vf a[17], r[17];
        random_predictor(a, r, 16, &seed);
        for (int row = 1; row <= 16; row++) {
            vf sum = {0};
            for (int i = 0; i <= 16; i++)
                sum += a[i] * r[abs(row - i)];
            assert_int_equal(vmask_bits(vf_less(vf_abs(sum), 1e-4f * r[0])), (1 << LANES) - 1);
        }
    }
}

static void immittance_pairs_give_the_predictor_back(void **unused)
{
    uint64_t seed = 2;
    for (int trial = 0; trial < TRIALS; trial++) {
        vf a[17], r[17], isp[16], again[17];
        random_predictor(a, r, 16, &seed);
        assert_int_equal(vmask_bits(acelp_lpc_to_isp(isp, 16, a)), 0);
        acelp_isp_to_lpc(again, 16, isp);
        for (int i = 0; i <= 16; i++)
            for (int lane = 0; lane < LANES; lane++)
                assert_float_equal(again[i][lane], a[i][lane], 0.01);
    }
}

/* At the line frequencies, z^5.5 A(z) is imaginary and real by turns. */
static void line_pairs_lie_where_the_phase_says(void **unused)
{
    uint64_t seed = 3;
    for (int trial = 0; trial < TRIALS; trial++) {
        vf a[11], r[11], lsp[10];
        random_predictor(a, r, 10, &seed);
        assert_int_equal(vmask_bits(acelp_lpc_to_lsp(lsp, 10, a)), 0);
        for (int k = 0; k < 10; k++) {
            double complex value = 0;
            for (int i = 0; i <= 10; i++)
                value += a[i][0] * cexp(I * acos((double)lsp[k][0]) * (5.5 - i));
            assert_true(fabs(k % 2 ? cimag(value) : creal(value)) < 0.02 * cabs(value));
            assert_true(k == 0 || lsp[k][0] < lsp[k - 1][0]);
        }
    }
}

static void a_missing_root_is_reported(void **unused)
{
    vf a[17] = {vf_splat(1)}, isp[16];
    a[1][2] = 5; /* far from stable */
    assert_int_equal(vmask_bits(acelp_lpc_to_isp(isp, 16, a)), 1 << 2);
}

static void cosine_and_its_inverse_are_close(void **unused)
{
    for (int step = 0; step <= 314; step++) {
        const float angle = (float)step / 100;
        assert_float_equal(acelp_cosine(vf_splat(angle))[0], cosf(angle), 2e-6);
        assert_float_equal(acelp_arccosine(vf_splat(cosf(angle)))[0], angle, 1e-4);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(levinson_solves_the_normal_equations),
        cmocka_unit_test(immittance_pairs_give_the_predictor_back),
        cmocka_unit_test(line_pairs_lie_where_the_phase_says),
        cmocka_unit_test(a_missing_root_is_reported),
        cmocka_unit_test(cosine_and_its_inverse_are_close),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
