/* What can go wrong with a GMS. Each has its own counter. */
#pragma once

enum gms_problem {
    GMS_NO_PROBLEM,
    GMS_UNREACHABLE,
    GMS_TIMED_OUT,
    GMS_UNTRUSTED_TLS,
    GMS_REFUSED, /* an error in SIP or HTTP, or a subscription that it ended */
    GMS_OVERSIZED,
    GMS_BAD_XML, /* a DTD too */
    GMS_BAD_MESSAGE,
    GMS_WRONG_KMS,
    GMS_WRONG_SIGNER,
    GMS_WRONG_RECIPIENT,
    GMS_BAD_SIGNATURE,
    GMS_NO_IDENTITY_KEY,
    GMS_WRONG_GROUP,
    GMS_DUPLICATE_ID,
    GMS_REPLAYED, /* a key that has been revoked */
    GMS_OVERLOADED,
    GMS_LOCAL, /* our own token, address or certificate */
    GMS_PROBLEM_COUNT
};

/* "timed_out" and so on. */
extern const char *const gms_problem_names[GMS_PROBLEM_COUNT];
