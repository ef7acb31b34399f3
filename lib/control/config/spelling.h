/* Help with a mistyped word. */
#pragma once

/* Set `typed`, and leave the rest zero. */
struct spelling {
    const char *typed;
    const char *nearest;
    unsigned distance;
    char advice[96];
};

void spelling_consider(struct spelling *spelling, const char *known);

/* "; did you mean X?", or nothing if no known word is near. */
const char *spelling_advice(struct spelling *spelling);

/* The text, or a placeholder if it looks like a key that was pasted in the wrong place. */
const char *spelling_quotable(const char *text);
