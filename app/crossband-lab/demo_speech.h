/* What the demo's talkers say. */
#pragma once

#include "lib/lab/gateway.h"
#include "lib/proto/audio/clip.h"

/* Reads the user's file. With none, it takes a recording from pocketsphinx-testdata, or else has
 * espeak-ng speak into the gateway's folder. `origin` says which. */
bool demo_speech_find(struct clip *clip, const char **origin, enum side talker,
                      const char *user_path, const struct lab_gateway *gateway,
                      struct error *error);
