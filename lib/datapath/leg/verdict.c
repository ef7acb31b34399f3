#include "lib/datapath/leg/verdict.h"

const char *verdict_name(enum verdict verdict)
{
    static const char *const names[] = {
        [VERDICT_GRANTED] = "granted",     [VERDICT_PENDING] = "pending",
        [VERDICT_BUSY] = "busy",           [VERDICT_OVERLOAD] = "overload",
        [VERDICT_NO_KEY] = "no_key",       [VERDICT_DENIED] = "denied",
        [VERDICT_PREEMPTED] = "preempted", [VERDICT_SILENT] = "silent",
        [VERDICT_TOO_LONG] = "too_long",   [VERDICT_UNANSWERED] = "denied",
    };
    return names[verdict];
}

enum counter verdict_counter(enum verdict refusal)
{
    switch (refusal) {
    case VERDICT_OVERLOAD:
        return SPURTS_REFUSED_OVERLOAD;
    case VERDICT_NO_KEY:
        return SPURTS_REFUSED_NO_KEY;
    case VERDICT_DENIED:
    case VERDICT_UNANSWERED:
        return SPURTS_DENIED;
    case VERDICT_PREEMPTED:
        return SPURTS_PREEMPTED;
    case VERDICT_TOO_LONG:
        return SPURTS_TOO_LONG;
    default:
        return SPURTS_REFUSED_BUSY;
    }
}

enum counter verdict_drop(enum verdict refusal)
{
    switch (refusal) {
    case VERDICT_OVERLOAD:
        return DROP_OVERLOAD;
    case VERDICT_NO_KEY:
        return DROP_NO_SEND_KEY;
    case VERDICT_DENIED:
    case VERDICT_UNANSWERED:
        return DROP_DENIED;
    case VERDICT_TOO_LONG:
        return DROP_TOO_LONG;
    default:
        return DROP_BUSY;
    }
}
