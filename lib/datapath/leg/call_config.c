#include "lib/datapath/leg/call_config.h"

#include "codecs/amrwb/amrwb.h"

enum { ALL_AMRWB_MODES = (1 << AMRWB_MODES) - 1, DSCP_EXPEDITED = 46 };

const char *const lmr_kind_names[LMR_KIND_COUNT] = {"p25-issi", "p25-dfsi", "tetra", "tetra-isi"};

const char *const carriage_names[CARRIAGE_COUNT] = {"transcode", "pass-through", "end-to-end"};

struct call_config call_config_defaults(enum lmr_kind kind)
{
    const bool p25 = kind == LMR_P25_ISSI || kind == LMR_P25_DFSI;
    return (struct call_config){
        .mcptt = {.payload_type = 97,
                  .mode_set = ALL_AMRWB_MODES,
                  .mode = AMRWB_12K65,
                  .mki_size = 8},
        .floor = {.max_priority = UINT8_MAX, .talk_limit = 30},
        .lmr = {.kind = kind,
                .nac = 0x293,
                .receive_nac = LMR_ANY_NAC,
                .payload_type = p25 ? 100 : 99,
                .frames_per_packet = p25 ? 1 : 2,
                .accept_clear = true},
        .dscp = DSCP_EXPEDITED,
        /* At the ISI's uneven rate, every 17th packet comes 53 ms later than the rest suggest. */
        .jitter_wait = (kind == LMR_TETRA_ISI ? 115 : 60) * MILLISECOND,
        .talk_limit = 180 * SECOND,
    };
}
