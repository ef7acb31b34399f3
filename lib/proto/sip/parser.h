/* sofia-sip's parser, with repairs for what real RFSSs send and for what strangers might. */
#pragma once

#include <sofia-sip/msg_types.h>

/* A branch of ours may end in this and the request's CSeq number, which its responses then get. */
#define SEQUENCE_MARK ".cseq"

/* Any thread may call it. It lasts as long as the process. */
const msg_mclass_t *sip_stack_parser(void);
