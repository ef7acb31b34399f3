#include "app/crossband-bench/report.h"

#include <string.h>

enum { FRAME_MICROSECONDS = 20000 };

static void print_table(const json_t *results)
{
    const double yardstick = json_number_value(json_object_get(results, "yardstick_us"));
    printf("%lld calls on the %s engine, with %s.\n"
           "The yardstick, a frame through vo-amrwbenc and opencore, takes %.1f µs.\n\n"
           "%-20s %13s %12s %13s %11s\n",
           json_integer_value(json_object_get(results, "calls")),
           json_string_value(json_object_get(results, "engine")),
           json_string_value(json_object_get(results, "isa")), yardstick, "", "µs per 20 ms",
           "× yardstick", "calls a core", "KiB a call");
    const char *name;
    json_t *value;
    json_object_foreach (json_object_get(results, "us"), name, value) {
        const double cost = json_number_value(value);
        const json_t *memory = json_object_get(json_object_get(results, "bytes_a_call"), name);
        printf("%-20s %12.2f %11.1f", name, cost, yardstick / cost);
        if (memory)
            printf(" %13.0f %11.1f", FRAME_MICROSECONDS / cost, json_number_value(memory) / 1024);
        putchar('\n');
    }
    const double reserve = json_number_value(json_object_get(results, "bytes_a_worker")) / 1024;
    printf("\nA worker's calls also share %.0f KiB for frames that wait: %.1f KiB more for each.\n",
           reserve, reserve / json_number_value(json_object_get(results, "calls")));
}

void report_print(const json_t *results, bool as_json)
{
    if (!as_json) {
        print_table(results);
        return;
    }
    json_dumpf(results, stdout, JSON_INDENT(2) | JSON_REAL_PRECISION(4));
    putchar('\n');
}
