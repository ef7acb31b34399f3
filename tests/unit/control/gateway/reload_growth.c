/* A benchmark: how the cost of each kind of reload grows from 1,000 to 10,000 keys and groups, with
 * a reader that is never quiescent. n log n is 13 times, before the caches' share, and n squared is
 * 100. It fails above RATIO_LIMIT. With a kind's name and a count, it does that one reload only,
 * for a tool that counts the instructions of `read_files` or `take_on`. */
#include <stdio.h>

#include "base/util.h"
#include "lib/control/gateway/groups.h"
#include "tests/unit/control/files.h"

enum { FEW = 1000, MANY = 10000, RUNS = 3, RATIO_LIMIT = 35, PAUSED_READER = 100 };

/* Each group has a GMK, and a P25 key that it reaches by SLN. All P25 keys have one ID. */
struct files {
    bool no_groups, no_keys;
    unsigned key_name, material, group_name, dscp;
};

static const struct kind {
    const char *name;
    struct files before, after;
} kinds[] = {
    {"nothing-changed", {0}, {0}},
    {"keys-renamed", {0}, {.key_name = 1}},
    {"keys-changed", {0}, {.material = 1}},
    {"keys-added", {.no_groups = true, .no_keys = true}, {.no_groups = true}},
    {"keys-removed", {.no_groups = true}, {.no_groups = true, .no_keys = true}},
    {"groups-renamed", {0}, {.group_name = 1}},
    {"groups-changed", {0}, {.dscp = 1}},
    {"groups-added", {.no_groups = true}, {0}},
    {"groups-removed", {0}, {.no_groups = true}},
};

static void write_group(FILE *out, const struct files *files, unsigned i)
{
    fprintf(out,
            "[group g%u-%u]\nmcptt_id = sip:%u@mc.example\nmcptt_local = 198.18.0.1:%u\n"
            "mcptt_remote = 198.18.0.2:1\nlmr = p25-issi\nlmr_group = 1.2.%x\n"
            "lmr_local = 198.18.0.1:%u\nlmr_remote = 198.18.0.3:1\nlmr_key = sln:%u\ndscp = %u\n",
            files->group_name, i, i, 10000 + i, i, 30000 + i, i, files->dscp);
}

static void write_keys(FILE *out, const struct files *files, unsigned i)
{
    fprintf(out, GMK("m%u-%u", "sip:%u@mc.example", "%u", "%024x%08x"), files->key_name, i, i, i,
            files->material, i);
    fprintf(out, "[p25 p%u-%u]\nalgorithm = aes-256\nid = 1\nkey = %056x%08x\nsln = %u\n",
            files->key_name, i, files->material, i, i);
}

static void write_files(const struct files *files, unsigned count)
{
    char *texts[2];
    size_t sizes[2];
    FILE *config = open_memstream(&texts[0], &sizes[0]),
         *keys = open_memstream(&texts[1], &sizes[1]);
    fputs("[node]\nidentity = sip:gateway@iwf.example\nkeys = keys.ini\n"
          "[port lan]\ndevice = af_xdp:eth1\naddress = 198.18.0.1/24\n",
          config);
    for (unsigned i = 1; i <= count; i++) {
        if (!files->no_groups)
            write_group(config, files, i);
        if (!files->no_keys)
            write_keys(keys, files, i);
    }
    fclose(config);
    fclose(keys);
    files_write("crossband.ini", texts[0]);
    files_write("keys.ini", texts[1]);
    free(texts[0]);
    free(texts[1]);
}

/* The reading thread's part. */
__attribute__((noinline)) static struct config *read_files(void)
{
    struct config *config;
    MUST(config = config_load(files_path("crossband.ini"), &error));
    return config;
}

/* The control thread's part, up to the wiping of the old keys. */
__attribute__((noinline)) static void take_on(struct gateway *gateway, const struct config *config)
{
    struct key_table *table = gateway->context.keys;
    struct group_changes changes;
    key_reader_online(table, PAUSED_READER);
    MUST(keyring_prepare(gateway->keyring, config, &error));
    MUST(groups_load(gateway, config, &changes, &error));
    keyring_commit(gateway->keyring);
    key_reader_offline(table, PAUSED_READER);
    assert_false(key_table_collect(table));
}

struct cost {
    nanos reading, control;
};

static struct cost measure(const struct kind *kind, unsigned count, unsigned runs)
{
    struct cost least = {NEVER, NEVER};
    while (runs--) {
        write_files(&kind->before, count);
        struct gateway *gateway;
        struct config *config;
        MUST(config = config_load(files_path("crossband.ini"), &error));
        MUST(gateway = gateway_open(config, &(struct offline_ops){0}, &error));
        write_files(&kind->after, count);
        const nanos start = clock_read(CLOCK_THREAD_CPUTIME_ID);
        config = read_files();
        const nanos read = clock_read(CLOCK_THREAD_CPUTIME_ID);
        take_on(gateway, config);
        const nanos done = clock_read(CLOCK_THREAD_CPUTIME_ID);
        least = (struct cost){MIN(least.reading, read - start), MIN(least.control, done - read)};
        config_free(config);
        assert_true(gateway_close(gateway));
    }
    return least;
}

static bool compare(const struct kind *kind)
{
    const struct cost few = measure(kind, FEW, RUNS), many = measure(kind, MANY, RUNS);
    const double reading = (double)many.reading / (double)few.reading,
                 control = (double)many.control / (double)few.control;
    printf("%-16s reading %7.1f ms, %5.1f times   control thread %7.1f ms, %5.1f times\n",
           kind->name, (double)many.reading / MILLISECOND, reading,
           (double)many.control / MILLISECOND, control);
    return reading <= RATIO_LIMIT && control <= RATIO_LIMIT;
}

int main(int argc, char **argv)
{
    if (files_set_up(NULL))
        return 1;
    bool good = argc == 1;
    for (const struct kind *kind = kinds; kind < kinds + ARRAY_SIZE(kinds); kind++) {
        if (argc == 1)
            good &= compare(kind);
        else if (argc == 3 && !strcmp(argv[1], kind->name))
            good = measure(kind, (unsigned)MIN(strtoul(argv[2], NULL, 10), 20000UL), 1).control;
    }
    return files_tear_down(NULL) || !good;
}
