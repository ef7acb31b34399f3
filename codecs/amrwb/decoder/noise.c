/* Follows discontinuous transmission (TS 26.193), and sets the spectrum and level of comfort noise
 * (TS 26.192). A log energy is 2 + log2 of the excitation's mean square. */
#include <math.h>
#include <string.h>

#include "base/bytes.h"
#include "base/util.h"
#include "codecs/amrwb/decoder/state.h"

enum {
    MUTE_AFTER_FRAMES = 50,     /* with no SID */
    HANGOVER_AFTER_FRAMES = 30, /* a shorter burst of speech is given none */
    MAX_PERIOD = 32,
};

static bool is_sid(enum frame_class class)
{
    return class >= CLASS_SID_FIRST;
}

/* Mirrors the sender's counters in a frame that it left silent. True if a hangover just ended. */
static bool hangover_ended(struct noise_state *noise)
{
    if (noise->elapsed > HANGOVER_AFTER_FRAMES) {
        noise->elapsed = noise->hangover = 0;
        return true;
    }
    if (noise->hangover == 0)
        noise->elapsed = 0;
    else
        noise->hangover--;
    return false;
}

/* The hangover frames describe the noise. The newest counts twice, in place of the oldest. */
static void learn_from_hangover(struct amrwb_decoder_state *state)
{
    struct noise_state *noise = &state->noise;
    float log_energy = 0;
    memset(noise->target_isf, 0, sizeof(noise->target_isf));
    for (unsigned back = 0; back < RECENT_FRAMES; back++) {
        const unsigned frame = (state->newest - back % HANGOVER_FRAMES) % RECENT_FRAMES;
        log_energy += log2f(fmaxf(state->recent_energy[frame], 1) / AMRWB_CORE_SAMPLES);
        for (int i = 0; i < AMRWB_ORDER; i++)
            noise->target_isf[i] += (float)state->recent_isf[frame][i] / RECENT_FRAMES;
    }
    noise->target_log_energy = fmaxf(0, 2 + log_energy / RECENT_FRAMES);
}

static void settle_on_target(struct noise_state *noise)
{
    memcpy(noise->previous_isf, noise->target_isf, sizeof(noise->previous_isf));
    noise->previous_log_energy = noise->target_log_energy;
}

static void read_sid(struct noise_state *noise, const uint8_t *bits)
{
    const uint32_t indices = bytes_get_be32(bits);
    float *isf = noise->target_isf;
    memcpy(isf, amrwb_sid_isf_a[indices >> 26], sizeof(*amrwb_sid_isf_a));
    memcpy(isf + 2, amrwb_sid_isf_b[indices >> 20 & 63], sizeof(*amrwb_sid_isf_b));
    memcpy(isf + 5, amrwb_sid_isf_c[indices >> 14 & 63], sizeof(*amrwb_sid_isf_c));
    memcpy(isf + 8, amrwb_sid_isf_d[indices >> 9 & 31], sizeof(*amrwb_sid_isf_d));
    memcpy(isf + 12, amrwb_sid_isf_e[indices >> 4 & 31], sizeof(*amrwb_sid_isf_e));
    for (int i = 0; i < AMRWB_ORDER; i++)
        isf[i] += amrwb_sid_isf_mean[i];
    for (int i = 0; i < AMRWB_ORDER - 1; i++)
        isf[i] = fmaxf(isf[i], (i > 0 ? isf[i - 1] : 0) + AMRWB_ISF_GAP);
    noise->target_log_energy = (bytes_get_be16(bits + 3) >> 6 & 63) / 2.625f;
    noise->dithered = bits[4] & 0x20;
}

/* Between -1 and 1, with a triangular density. */
static float dither_draw(uint16_t *seed)
{
    const int first = random_draw(seed) >> 1;
    return (float)(first + (random_draw(seed) >> 1)) / 32768;
}

static void dither(float isf[AMRWB_ORDER], float *log_energy, uint16_t *seed)
{
    enum { GAP = 448, NYQUIST = 16384 };
    *log_energy = fmaxf(0, *log_energy + 0.293f * dither_draw(seed));
    for (int i = 0; i < AMRWB_ORDER - 1; i++)
        isf[i] = fmaxf(isf[i] + (256 + 2 * i) * dither_draw(seed),
                       i > 0 ? isf[i - 1] + GAP : AMRWB_ISF_GAP);
    isf[AMRWB_ORDER - 2] = fminf(isf[AMRWB_ORDER - 2], NYQUIST);
}

static void interpolate(struct noise_state *noise, struct frame_plan *plan)
{
    const float progress = fminf((float)noise->age / noise->period, 1);
    for (int i = 0; i < AMRWB_ORDER; i++)
        plan->isf[i] = progress * noise->target_isf[i] + (1 - progress) * noise->previous_isf[i];
    float log_energy =
        progress * noise->target_log_energy + (1 - progress) * noise->previous_log_energy;
    if (noise->dithered)
        dither(plan->isf, &log_energy, &noise->dither_seed);
    plan->noise_energy = exp2f(log_energy - 2) * AMRWB_CORE_SAMPLES;
    plan->kind = KIND_NOISE;
    plan->restart = true;
}

static void fade(struct noise_state *noise)
{
    const float silent = -20;
    noise->period = noise->age == 0 ? 8 : MIN(noise->age, MAX_PERIOD);
    noise->age = 0;
    noise->previous_log_energy = noise->target_log_energy;
    noise->target_log_energy = fmaxf(noise->target_log_energy - 0.125f, silent);
}

static bool should_mute(const struct noise_state *noise, enum frame_class class)
{
    if (class == CLASS_SID_UPDATE)
        return false;
    return noise->age > MUTE_AFTER_FRAMES ||
           (noise->condition == NOISE_MUTED && class != CLASS_BAD);
}

bool amrwb_plan_noise(struct amrwb_decoder_state *state, const struct coded_frame *frame,
                      enum frame_class class, struct frame_plan *plan)
{
    struct noise_state *noise = &state->noise;
    const bool was_speech = noise->condition == NOISE_OFF, update = class == CLASS_SID_UPDATE;
    if (update && !noise->updated)
        noise->elapsed = 0;
    count_up(&noise->elapsed);
    const bool silent =
        is_sid(class) ||
        (class == CLASS_NO_DATA && (!was_speech || noise->unvoiced_frames >= HANGOVER_FRAMES));
    if (!silent)
        noise->hangover = HANGOVER_FRAMES;
    const bool learn = silent && hangover_ended(noise) && is_sid(class) && class != CLASS_SID_BAD;
    if (was_speech && !is_sid(class))
        return false;

    count_up(&noise->age);
    noise->condition = should_mute(noise, class) ? NOISE_MUTED : NOISE_ON;
    if (learn)
        learn_from_hangover(state);
    if (is_sid(class))
        settle_on_target(noise);
    if (update) {
        noise->period = MIN(MAX(noise->age, 2), MAX_PERIOD);
        read_sid(noise, frame->bits);
        if (!noise->updated || was_speech)
            settle_on_target(noise);
        noise->age = 0;
    }
    interpolate(noise, plan);
    if (noise->condition == NOISE_MUTED)
        fade(noise);
    if (update || learn) {
        noise->age = 0;
        noise->updated = true;
    }
    return true;
}
