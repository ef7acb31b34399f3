#include "lib/datapath/lmr/p25/noise.h"

#include <stdlib.h>

#include "base/util.h"

enum {
    MAX_PITCH_CODE = 207,
    NEAR_PITCH = 8,
    FAR_PITCH = 24,
    GAIN_STEPS = 4,
    IMPOSSIBLE_WEIGHT = 6,
    ENOUGH = 48,
    MOST = 60, /* so that speech soon outweighs any length of noise */
};

/* How much likelier each step of pitch and gain is in noise than in speech. The speech is that of
 * several encoders, with one frame in seven replaced by random bits: a weak signal has such frames,
 * and not every radio system flags them. */
static const int8_t weights[3][GAIN_STEPS] = {{-10, -6, -2, 2}, {-5, -2, -1, 2}, {-1, 1, 2, 3}};

/* The same for how often the voicing changes from one band to the next, over the first eight. */
static const int8_t voicing_weights[8] = {-8, -4, 0, 1, 2, 2, 2, 2};

static int weigh_voicing(const uint8_t *bits)
{
    unsigned changes = (bits[6] ^ bits[6] >> 1) & 0x7f;
    changes -= changes >> 1 & 0x55; /* counted in place: not every CPU has an instruction for it */
    changes = (changes & 0x33) + (changes >> 2 & 0x33);
    return voicing_weights[(changes + (changes >> 4)) & 7];
}

static int weigh_steps(struct p25_noise *noise, const uint8_t *bits)
{
    const int pitch = (bits[0] & 0xfc) | (bits[10] >> 1 & 3);
    const int gain = (bits[0] & 3) << 1 | bits[1] >> 7; /* its top three bits */
    if (pitch > MAX_PITCH_CODE) {
        noise->impossible = true;
        return IMPOSSIBLE_WEIGHT;
    }
    const int pitch_step = abs(pitch - noise->pitch), gain_step = abs(gain - noise->gain);
    const int weight = noise->has_last
                           ? weights[(pitch_step > NEAR_PITCH) + (pitch_step > FAR_PITCH)]
                                    [MIN(gain_step, GAIN_STEPS - 1)]
                           : 0;
    noise->pitch = pitch;
    noise->gain = gain;
    noise->has_last = true;
    return weight;
}

/* Frames that an encoder could have made are never muted, however unlike speech they are. */
bool p25_noise_check(struct p25_noise *noise, const uint8_t *bits)
{
    const int evidence = noise->evidence + weigh_steps(noise, bits) + weigh_voicing(bits);
    noise->evidence = MIN(MAX(evidence, 0), MOST);
    if (evidence <= 0)
        noise->impossible = noise->found = false;
    else if (evidence >= ENOUGH && noise->impossible)
        noise->found = true;
    return noise->found;
}
