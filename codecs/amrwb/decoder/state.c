/* The decoder's initial state, and the ways back to it. */
#include "codecs/amrwb/decoder/state.h"

#include <string.h>

#include "base/util.h"

enum { INITIAL_LAG = 64 };
#define INITIAL_LOG_ENERGY 6.836f
#define INITIAL_MEAN_SQUARE 10.66f

static struct amrwb_decoder_state initial;

void amrwb_decoder_restart(struct amrwb_decoder_state *state)
{
    memset(state->excitation, 0, sizeof(state->excitation));
    memset(state->isf_residual, 0, sizeof(state->isf_residual));
    for (int word = WORD_TILT; word < LANE_WORDS; word++)
        state->words[word] = word >= WORD_LOW_PITCH_GAINS;
    state->restarting = true;
}

__attribute__((constructor)) static void prepare_constants(void)
{
    amrwb_decoder_restart(&initial);
    initial.homed = true;
    initial.loss.lag_seed = initial.loss.innovation_seed = RANDOM_SEED;
    initial.noise = (struct noise_state){
        .hangover = HANGOVER_FRAMES,
        .elapsed = UINT8_MAX,
        .period = 4,
        .seed = RANDOM_SEED,
        .dither_seed = RANDOM_SEED,
        .target_log_energy = INITIAL_LOG_ENERGY,
        .previous_log_energy = INITIAL_LOG_ENERGY,
    };
    for (int i = 0; i < AMRWB_ORDER; i++) {
        initial.words[WORD_ISF + i] = amrwb_isf_initial[i];
        initial.noise.target_isf[i] = initial.noise.previous_isf[i] = amrwb_isf_initial[i];
        for (int frame = 0; frame < RECENT_FRAMES; frame++)
            initial.recent_isf[frame][i] = (int16_t)amrwb_isf_initial[i];
    }
    for (int frame = 0; frame < RECENT_FRAMES; frame++)
        initial.recent_energy[frame] = INITIAL_MEAN_SQUARE * AMRWB_CORE_SAMPLES;
    for (int n = 0; n < GAIN_PREDICTOR_ORDER; n++)
        initial.correction_roots[n] = LEAST_CORRECTION_ROOT;
    for (int n = 0; n < RECENT_SUBFRAMES; n++)
        initial.loss.good_lags[n] = 4 * INITIAL_LAG;
}

void amrwb_decoder_reset(void *state)
{
    *(struct amrwb_decoder_state *)state = initial;
}
