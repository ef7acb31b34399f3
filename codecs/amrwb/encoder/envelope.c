/* The frame's spectral envelope: LP analysis, the residual, and the weighting of errors
 * (TS 26.190 5.2 and 5.3). */
#include "codecs/acelp/lp_analysis.h"
#include "codecs/acelp/synthesis.h"
#include "codecs/amrwb/encoder/batch.h"

enum { ORDER = AMRWB_ORDER, LAST = ORDER - 1, WINDOW_RISE = 256 };

#define PI 3.14159265f
#define ISF_PER_RADIAN (16384 / PI)

/* A Gaussian of 60 Hz, for lags 1 to ORDER. */
static const float lag_window[ORDER] = {
    0.999566f, 0.998267f, 0.996104f, 0.993084f, 0.989216f, 0.984507f, 0.978972f, 0.972623f,
    0.965478f, 0.957555f, 0.948873f, 0.939454f, 0.929323f, 0.918503f, 0.907023f, 0.894909f,
};

/* Half a Hamming window, then a quarter of a cosine (5.2.1). */
static void make_window(float window[ANALYSIS_SAMPLES])
{
    for (int n = 0; n < LANES; n++)
        window[n] = (float)n;
    const vf offsets = vf_load(window);
    for (int n = 0; n < ANALYSIS_SAMPLES; n += LANES) {
        const vf cosine = acelp_cosine((offsets + (float)(n % WINDOW_RISE)) * (2 * PI / 511));
        vf_store(window + n, n < WINDOW_RISE ? 0.54f - 0.46f * cosine : cosine);
    }
}

static void analyse(vf predictor[ORDER + 1], const vf speech[ANALYSIS_SAMPLES])
{
    float window[ANALYSIS_SAMPLES];
    vf windowed[ANALYSIS_SAMPLES + ORDER], r[ORDER + 1];
    make_window(window);
#pragma GCC unroll 4
    for (int n = 0; n < ANALYSIS_SAMPLES; n++)
        windowed[n] = window[n] * speech[n];
    vf_clear(windowed + ANALYSIS_SAMPLES, ORDER);
    acelp_autocorrelate(r, ORDER, windowed, ANALYSIS_SAMPLES);
    /* A floor of white noise, 32 dB down and at least 2 rms. Without it the empty band above 4 kHz,
     * or faint input, makes filters that the quantiser and a fixed-point decoder follow badly. */
    r[0] = 1.0006f * r[0] + 500.0f;
    for (int k = 1; k <= ORDER; k++)
        r[k] *= lag_window[k - 1];
    acelp_levinson(predictor, ORDER, r);
}

static void find_isf(vf isf[ORDER], const vf predictor[ORDER + 1], const vf fallback[ORDER])
{
    vf isp[ORDER];
    const vmask failed = acelp_lpc_to_isp(isp, ORDER, predictor);
    for (int i = 0; i < ORDER; i++)
        isf[i] = ISF_PER_RADIAN * acelp_arccosine(vf_select(failed, fallback[i], isp[i]));
    isf[LAST] *= 0.5f;
}

/* W(z) is A(z / 0.94) over three poles. The standard has 0.92, and one pole at 0.68; the other two
 * move weight from the empty band into the telephone band. Cutting the response short, and not R,
 * keeps every energy positive. */
static void find_weighting(vf weighting[REACH], const vf predictor[ORDER + 1],
                           const vf quantised[ORDER + 1])
{
    vf padded[ORDER + 2 * REACH], *response = padded + ORDER;
    vf_clear(padded, ORDER + 2 * REACH);
    float power = 1;
    for (int n = 0; n <= ORDER; n++) {
        response[n] = power * predictor[n];
        power *= 0.94f;
    }
    acelp_synthesise(response, response, REACH, quantised, ORDER);
    const vf poles[] = {vf_splat(1), vf_splat(-0.84f), vf_splat(0.222f), vf_splat(-0.092f)};
    acelp_synthesise(response, response, REACH, poles, 3);
    acelp_correlate(weighting, REACH, response, REACH, response);
}

static void find_residual(vf residual[AMRWB_SUBFRAME], const vf *speech, const vf a[ORDER + 1])
{
    vf reversed[ORDER];
    for (int i = 0; i < ORDER; i++)
        reversed[i] = a[ORDER - i];
    acelp_correlate(residual, AMRWB_SUBFRAME, reversed, ORDER, speech - ORDER);
#pragma GCC unroll 4
    for (int n = 0; n < AMRWB_SUBFRAME; n++)
        residual[n] += speech[n];
}

void amrwb_code_envelope(struct amrwb_encoder_batch *batch, const vf speech[ANALYSIS_SAMPLES])
{
    struct amrwb_encoder_memory *memory = &batch->memory;
    vf predictor[ORDER + 1], quantised[ORDER + 1], isf[ORDER], isp[ORDER];
    analyse(predictor, speech);
    find_isf(isf, predictor, memory->isp);
    amrwb_watch_resonances(batch, isf);
    amrwb_quantise_isf(batch, isf);
    isf[LAST] *= 2.0f;
    for (int i = 0; i < ORDER; i++)
        isp[i] = acelp_cosine(vf_clamp(isf[i] * (1 / ISF_PER_RADIAN), 0, PI));

    const vf *frame = speech + SPEECH_KEPT - LOOK_AHEAD;
    for (int subframe = 0; subframe < AMRWB_SUBFRAMES; subframe++) {
        vf between[ORDER];
        interpolate_frames(between, memory->isp, isp, ORDER, memory, subframe);
        acelp_isp_to_lpc(quantised, ORDER, between);
        const int first = subframe * AMRWB_SUBFRAME;
        find_residual(batch->residual + first, frame + first, quantised);
    }
    vf_copy(memory->isp, isp, ORDER);
    find_weighting(batch->weighting, predictor, quantised);
}
