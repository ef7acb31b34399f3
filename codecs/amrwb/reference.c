#include "codecs/amrwb/reference.h"

#include <math.h>
#include <opencore-amrwb/dec_if.h>
#include <string.h>
#include <vo-amrwbenc/enc_if.h>

#include "base/util.h"
#include "codecs/amrwb/fields.h"

enum {
    NOISE_HISTORY_FRAMES = 7,
    MAX_REPEATS = 2,
};

/* 35 dB. Speech stays below 30 dB, and streams that run away pass 50 dB. */
#define MAX_ERROR_GROWTH 3e3f

bool reference_decoder_open(struct reference_decoder *decoder)
{
    *decoder = (struct reference_decoder){.library = D_IF_init()};
    return decoder->library;
}

void reference_decoder_close(struct reference_decoder *decoder)
{
    if (decoder->library)
        D_IF_exit(decoder->library);
    decoder->library = NULL;
}

/* Neither library has a reset call, but a homing frame resets each. */
void reference_decoder_reset(struct reference_decoder *decoder)
{
    uint8_t homing[1 + AMRWB_MAX_OCTETS] = {amrwb_frame_header(AMRWB_6K60, true)};
    memcpy(homing + 1, amrwb_homing_frames[AMRWB_6K60], AMRWB_MAX_OCTETS);
    int16_t discarded[AMRWB_FRAME_TICKS];
    if (decoder->used)
        D_IF_decode(decoder->library, homing, discarded, 0);
    *decoder = (struct reference_decoder){.library = decoder->library};
}

/* The row that carries the pitch on at a fading level, and adds little that is new. */
static unsigned fading_gain_index(unsigned mode)
{
    const struct amrwb_gain *gains = amrwb_gains(mode);
    unsigned best = 0;
    for (unsigned row = 0; gains[row].pitch < 0.9f; row++)
        if (gains[best].pitch < 0.75f || gains[row].correction < gains[best].correction)
            best = row;
    return best;
}

/* opencore all but mutes a missing frame, so the last good one stands in for the first few. */
static const struct coded_frame *stand_in(struct reference_decoder *decoder)
{
    if (decoder->repeats_left == 0)
        return NULL;
    decoder->repeats_left--;
    uint32_t fields[AMRWB_FIELDS];
    amrwb_read_fields(&decoder->last_speech, fields);
    for (int subframe = 0; subframe < AMRWB_SUBFRAMES; subframe++)
        fields[AMRWB_FIELD(subframe, AMRWB_GAIN)] = fading_gain_index(decoder->last_speech.type);
    amrwb_write_fields(&decoder->last_speech, fields);
    return &decoder->last_speech;
}

/* What opencore can safely be given for this frame; NULL for no data. */
static const struct coded_frame *admit(struct reference_decoder *decoder,
                                       const struct coded_frame *frame)
{
    if (frame->condition == FRAME_MUTED) {
        decoder->repeats_left = 0;
        return NULL;
    }
    /* opencore ignores the quality flag, and would decode a damaged frame as good. */
    if (frame->condition != FRAME_GOOD || frame->type > AMRWB_SID)
        return stand_in(decoder);
    if (frame->type == AMRWB_SID) {
        decoder->repeats_left = 0;
        /* Its noise history starts near full scale, and a SID_FIRST would play that. */
        const bool safe =
            amrwb_sid_is_update(frame->bits) || decoder->speech_frames == NOISE_HISTORY_FRAMES;
        return safe ? frame : NULL;
    }
    decoder->speech_frames = MIN(decoder->speech_frames + 1, NOISE_HISTORY_FRAMES);
    if (amrwb_is_homing_frame(frame))
        decoder->speech_frames = 0;
    decoder->repeats_left = MAX_REPEATS;
    decoder->last_speech = *frame;
    return frame;
}

void reference_decode(struct reference_decoder *decoder, const struct coded_frame *frame,
                      int16_t pcm[AMRWB_FRAME_TICKS])
{
    const struct coded_frame *admitted = admit(decoder, frame);
    const unsigned type = admitted ? admitted->type : AMRWB_NO_DATA;
    uint8_t stored[1 + AMRWB_MAX_OCTETS] = {amrwb_frame_header(type, true)};
    if (admitted)
        memcpy(stored + 1, admitted->bits, amrwb_frame_octets(type));
    D_IF_decode(decoder->library, stored, pcm, 0);
    decoder->used = true;
    if (frame->condition == FRAME_MUTED)
        memset(pcm, 0, AMRWB_FRAME_TICKS * sizeof(*pcm));
}

bool reference_encoder_open(struct reference_encoder *encoder)
{
    *encoder = (struct reference_encoder){.library = E_IF_init()};
    return encoder->library;
}

void reference_encoder_close(struct reference_encoder *encoder)
{
    if (encoder->library)
        E_IF_exit(encoder->library);
    encoder->library = NULL;
}

void reference_encoder_reset(struct reference_encoder *encoder)
{
    if (encoder->used) {
        int16_t homing[AMRWB_FRAME_TICKS];
        uint8_t discarded[1 + AMRWB_MAX_OCTETS];
        for (int n = 0; n < AMRWB_FRAME_TICKS; n++)
            homing[n] = AMRWB_HOMING_SAMPLE;
        E_IF_encode(encoder->library, AMRWB_6K60, homing, discarded, 0);
    }
    *encoder = (struct reference_encoder){.library = encoder->library};
}

/* By how much the pitch loop has amplified any difference between this encoder's excitation and
 * a decoder's, at worst, as a power ratio. */
static float track_error_growth(float growth[AMRWB_CORE_SAMPLES], const struct coded_frame *frame)
{
    struct amrwb_pitch pitch[AMRWB_SUBFRAMES];
    amrwb_read_pitch(frame, pitch);
    float peak = 0;
    for (unsigned n = 0; n < AMRWB_CORE_SAMPLES; n++) {
        const struct amrwb_pitch *now = &pitch[n / AMRWB_SUBFRAME];
        const float before = growth[(n - (unsigned)lrintf(now->lag)) % AMRWB_CORE_SAMPLES];
        growth[n] = fminf(1 + now->gain * now->gain * before, 100 * MAX_ERROR_GROWTH);
        peak = fmaxf(peak, growth[n]);
    }
    return peak;
}

/* On steady voiced input vo-amrwbenc keeps the pitch gain above 1 until a decoder saturates. Its
 * search cannot be steered, but a dip in the input makes it drop the gain and start afresh. */
static void dip(int16_t pcm[AMRWB_FRAME_TICKS])
{
    enum { RAMP = 32 };
    for (int n = 0; n < AMRWB_FRAME_TICKS; n++) {
        const int from_edge = MIN(n, AMRWB_FRAME_TICKS - 1 - n);
        pcm[n] = (int16_t)(pcm[n] * MAX(RAMP - from_edge, 0) / RAMP);
    }
}

void reference_encode(struct reference_encoder *encoder, int16_t pcm[AMRWB_FRAME_TICKS],
                      struct coded_frame *frame)
{
    const unsigned mode = MIN(frame->type, AMRWB_23K85);
    const bool dipping = encoder->running_away;
    if (dipping)
        dip(pcm);
    uint8_t stored[1 + AMRWB_MAX_OCTETS];
    E_IF_encode(encoder->library, (int)mode, pcm, stored, 0);
    encoder->used = true;
    *frame = (struct coded_frame){.type = mode, .size = amrwb_frame_octets(mode)};
    memcpy(frame->bits, stored + 1, frame->size);
    /* The end of a dip lies in the look-ahead, so its effect shows a frame later. */
    const float growth = track_error_growth(encoder->error_growth, frame);
    encoder->running_away = !dipping && growth > MAX_ERROR_GROWTH;
}
