/* The quantiser's tables from TIA-102.BABA-A, and their layout for the kernels. */
#include "codecs/imbe/tables.h"

#include <math.h>

enum { MAX_FIELD_WIDTH = 10 };

/* Annex E */
const float imbe_gain_levels[IMBE_GAIN_LEVELS] = {
    -2.842205f, -2.694235f, -2.558260f, -2.382850f, -2.221042f, -2.095574f, -1.980845f, -1.836058f,
    -1.645556f, -1.417658f, -1.261301f, -1.125631f, -0.958207f, -0.781591f, -0.555837f, -0.346976f,
    -0.147249f, 0.027755f,  0.211495f,  0.388380f,  0.552873f,  0.737223f,  0.932197f,  1.139032f,
    1.320955f,  1.483433f,  1.648297f,  1.801447f,  1.942731f,  2.118613f,  2.321486f,  2.504443f,
    2.653909f,  2.780654f,  2.925355f,  3.076390f,  3.220825f,  3.402869f,  3.585096f,  3.784606f,
    3.955521f,  4.155636f,  4.314009f,  4.444150f,  4.577542f,  4.735552f,  4.909493f,  5.085264f,
    5.254767f,  5.411894f,  5.568094f,  5.738523f,  5.919215f,  6.087701f,  6.280685f,  6.464201f,
    6.647736f,  6.834672f,  7.022583f,  7.211777f,  7.471016f,  7.738948f,  8.124863f,  8.695827f};

/* Annexes F and G: the widths of b3 to b(L+1), one hex digit each, for L = 9 to 56. */
static const char *const field_widths[IMBE_LAYOUTS] = {
    "a9999987",
    "998889765",
    "8887797654",
    "87777876543",
    "777667765433",
    "7666677544343",
    "76665675443333",
    "666556654433332",
    "6655555544433232",
    "65555545543333222",
    "655445454433332321",
    "6554454544332321321",
    "55544445443322321321",
    "554444444432322321221",
    "5444443443432322221221",
    "54444433433332321221221",
    "544434334333323212212111",
    "5443343343332232122112211",
    "54433432432322322122112211",
    "444334324323222321122112111",
    "4443333243223222321121112111",
    "44433332233223221321121112111",
    "443333322332232212211211121111",
    "4433333223322322122112111121110",
    "43333332233223211221112111121111",
    "433333222322232211221112111121110",
    "4333332223222232111221112111021110",
    "43333322213222132111221112111021110",
    "433323222132222321112111121110211110",
    "4333232221322213211121111211110211110",
    "43332322213222132111221110211110211100",
    "433323222132211321111221110211110211100",
    "4332232211322211321111221110211110211100",
    "43322322211322211221111221110211100211100",
    "433223222113222112211112111102111002111100",
    "4332232211132221122111121111021111002111100",
    "43322322111322111221111221110021111002111100",
    "333223221113221112211111221110021111002111100",
    "3332232211132211112211111221110021111002111000",
    "33322322111132211112211111221110021110002111000",
    "333223221111322111122111102211100211100021111000",
    "3332232211113221111221111022111002111100021110000",
    "33322322111132111112211110221110002111100021111000",
    "332223211111322111122111110221110002111100021111000",
    "3322232111113221111122111110221110002111100021110000",
    "33222322111103221111022111110221110002111100021110000",
    "332223221111032211110221111102211100021110000211110000",
    "3322232211110322111102211111022111000211110000211100000",
};

/* A field's step is the multiplier of its width (table 3) times its deviation (table 4). */
static const float step_multipliers[MAX_FIELD_WIDTH + 1] = {0,     1.2f,  0.85f, 0.65f, 0.4f, 0.28f,
                                                            0.15f, 0.08f, 0.04f, 0.02f, 0.01f};
static const float block_deviations[IMBE_MAX_BLOCK] = {0,      0.307f, 0.241f, 0.207f, 0.19f,
                                                       0.179f, 0.173f, 0.165f, 0.17f,  0.17f};
/* The steps of annex F factor in the same way. */
static const float gain_deviations[IMBE_BLOCKS] = {0, 0.31f, 0.201f, 0.168f, 0.145f, 0.132f};

alignas(64) float imbe_gain_limits[IMBE_GAIN_LEVELS];
struct imbe_layout imbe_layouts[IMBE_LAYOUTS];
imbe_matrix imbe_dct[IMBE_MAX_BLOCK + 1], imbe_idct[IMBE_MAX_BLOCK + 1];

static int add_field(struct imbe_layout *layout, int slot, char digit, float deviation)
{
    const int width = digit == 'a' ? 10 : digit - '0';
    layout->step[slot] = step_multipliers[width] * deviation;
    layout->top_code[slot] = (float)((1 << width) - 1);
    return width;
}

/* The scan takes the fields' bits by falling weight (7.1). */
static void lay_out_scan(struct imbe_layout *layout, const int widths[IMBE_SLOTS], int length)
{
    int position = 0;
    for (int bit = MAX_FIELD_WIDTH - 1; bit >= 0; bit--) {
        for (int slot = 0; slot < IMBE_SLOTS; slot++) {
            if (widths[slot] <= bit)
                continue;
            layout->scan[position] = (struct imbe_scan_bit){slot, bit};
            if (position >= IMBE_SCAN_EXCESS)
                layout->scan_mask[slot] |= UINT64_C(1) << (length - 1 - position);
            position++;
        }
    }
}

static void lay_out(struct imbe_layout *layout, int harmonics)
{
    const char *digit = field_widths[harmonics - IMBE_MIN_HARMONICS];
    int widths[IMBE_SLOTS] = {0};
    for (int k = 1; k < IMBE_BLOCKS; k++)
        widths[k] = add_field(layout, k, *digit++, gain_deviations[k]);
    int start = 0;
    for (int block = 0; block < IMBE_BLOCKS; block++) {
        const int length = (harmonics + block) / IMBE_BLOCKS;
        layout->block_start[block] = start;
        layout->block_length[block] = length;
        for (int k = 1; k < length; k++) {
            const int slot = IMBE_BLOCK_SLOT + start + k;
            widths[slot] = add_field(layout, slot, *digit++, block_deviations[k]);
        }
        start += length;
    }
    lay_out_scan(layout, widths, imbe_scan_length(harmonics));
}

__attribute__((constructor)) static void build_tables(void)
{
    for (int code = 0; code + 1 < IMBE_GAIN_LEVELS; code++)
        imbe_gain_limits[code] = (imbe_gain_levels[code] + imbe_gain_levels[code + 1]) / 2;
    imbe_gain_limits[IMBE_GAIN_LEVELS - 1] = INFINITY;
    for (int index = 0; index < IMBE_LAYOUTS; index++)
        lay_out(&imbe_layouts[index], IMBE_MIN_HARMONICS + index);
    for (int length = 1; length <= IMBE_MAX_BLOCK; length++) {
        for (int k = 0; k < length; k++) {
            for (int j = 0; j < length; j++) {
                const double basis = cos(M_PI * k * (j + 0.5) / length);
                imbe_dct[length][j][k] = (float)(basis / length);
                imbe_idct[length][k][j] = (float)(k ? 2 * basis : basis);
            }
        }
    }
}
