/* For a scripted stage: the test is the gateway's floor peer. */
#pragma once

#include "tests/unit/datapath/mcptt/floor/stage.h"

/* Long enough for a packet to pass the gateway, and too short for any floor timer. */
#define MOMENT (10 * MILLISECOND)

/* A message with one two-octet field, and one that names a user. */
struct floor_message with(enum floor_type type, enum floor_field field, uint16_t value);
struct floor_message naming(enum floor_type type, const char *uri);

/* Sends it to the gateway, lets a MOMENT pass, and returns what became of it. */
enum counter tell(struct floor_message message);
enum counter tell_type(enum floor_type type);

/* The gateway's next message, which must have been sent and be of that type. */
#define expect(type) expect_at(type, __FILE__, __LINE__)
struct floor_message expect_at(enum floor_type type, const char *file, int line);
#define expect_nothing() assert_int_equal(stage.logged, stage.read)

/* The radio is keyed by hand, with an ISSI packet of that type: for a talker who is named late. */
void radio_signals(unsigned issi_type, uint32_t unit);

/* As a program's last test: Wireshark must read all that `expect` has seen, with no expert note.
 * `types` lists the message types that must be among them. */
void assert_dissected(const char *types);
