/* Compares what a listener hears of a spurt with what its talker sent. Transcoding changes every
 * bit, so frames are matched by their number within the spurt. */
#pragma once

#include "lib/lab/load/latency.h"
#include "lib/lab/recording.h"

struct spurt_counts {
    uint64_t tried;
    uint64_t refused; /* nothing of it came */
    uint64_t late;    /* it never came within a frame time: let in part-way, or held up for good */
};

struct load_figures {
    struct spurt_counts spurts, emergency_spurts;
    uint64_t frames_sent;
    uint64_t frames_heard; /* these two are in the listener's format */
    uint64_t frames_lost;  /* from spurts that were not refused */
    nanos speech_heard;
    uint64_t packets_rejected; /* by a station: malformed, or not under its keys */
    uint64_t packets_spoilt;   /* dropped or reordered on purpose */
    struct latency latency;    /* of the spurts that were neither refused nor late */
    nanos lag;                 /* the most that a talker was behind its time */
    unsigned calls_rekeyed;    /* whose last SRTP packet was not under their first GMK */
    unsigned samples;          /* spurts that were decoded */
    double worst_stoi;         /* of those */
};

/* False, with the first reason, unless all that was said came through as speech. */
bool load_figures_check(const struct load_figures *figures, struct error *error);

enum { TALLY_HISTORY = 64 }; /* frames */

/* All zeros, but for the first three, at the start of a spurt. */
struct tally {
    struct frame_list speech;
    nanos said_frame_time, heard_frame_time;
    uint32_t said, heard, timed, span;
    unsigned openings;
    nanos said_at[TALLY_HISTORY];
    struct latency latency;
};

/* Frames from `first` on left in one packet. The gateway spaces them out as they were spoken, so
 * each counts as said a frame time after the one before. */
void tally_say(struct tally *tally, size_t first, unsigned count, nanos when);

/* False for a frame that is not the talker's: a repeat, or the silence that ends a spurt. */
bool tally_hear(struct tally *tally, const struct heard_frame *heard);

/* After each packet. Times its frames from the input that completed the last of them. */
void tally_time(struct tally *tally, nanos now);

/* Once all of the spurt has had time to come. True if it was carried from its start. */
bool tally_settle(const struct tally *tally, bool emergency, struct load_figures *figures);

/* Decodes the start of a spurt as it was said and as it was heard, and compares the two. */
void tally_sample(const struct frame_list *said, const struct recording *heard,
                  struct load_figures *figures);
