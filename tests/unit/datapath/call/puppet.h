/* Real calls and codecs on a virtual clock, between legs that the test works. */
#pragma once

#include "codecs/amrwb/amrwb.h"
#include "lib/datapath/call/internal.h"
#include "lib/datapath/call/link.h"
#include "tests/support/testing.h"

#define PERIOD (20 * MILLISECOND)

enum { CALLS = 24 };
enum act { ACT_TALK, ACT_RELEASE, ACT_ANSWER };

struct puppet {
    struct leg leg;
    struct flow flow;
    struct talker talker, heard;
    enum verdict reply, verdict, dismissed; /* to `begin`; from `request`; the last cause */
    uint32_t index;
    uint8_t mode; /* of the AMR-WB that it sends */
    unsigned begins, ends, grants, sent, group;
    bool lost_key;
    bool pausing; /* its frames say that a pause begins */
    nanos last_sent;
    uint32_t digest;   /* of the frames that it was sent */
    struct link *link; /* NULL unless it is one */
};

extern struct counters counters;
extern struct scheduler *scheduler;
extern struct call *calls[CALLS];
extern nanos now;

int set_up(void **state);
int tear_down(void **state);
#define SCHEDULER_TEST(test) cmocka_unit_test_setup_teardown(test, set_up, tear_down)

/* Only silence ends a phone's spurt, and a radio signals its end. */
struct puppet *phone(unsigned call);
struct puppet *radio(unsigned call);

/* One more radio of that call, until it is removed or the test ends. */
struct puppet *add_link(unsigned call, enum codec_format format);
void remove_link(struct puppet *puppet);

void pass(nanos duration);
void act(struct puppet *puppet, enum act what);
/* A frame each frame time. */
void talk(struct puppet *puppet, unsigned frames);
void answer(struct puppet *puppet, enum verdict verdict);
