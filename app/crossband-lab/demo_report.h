/* What became of the demo's speech. */
#pragma once

#include "lib/lab/scenario.h"
#include "lib/proto/audio/clip.h"

/* One talker's turn. */
struct demo_turn {
    const char *origin;
    struct clip said;
    struct frame_list speech;
    struct actor *talker, *listener;
};

void demo_report_heading(void);

/* Writes what was said and what was heard into the folder, and prints a row of figures. False if
 * that fails, or if the speech did not get through. */
bool demo_report_turn(const struct demo_turn *turn, const char *folder, struct error *error);
