#include "app/crossband-lab/load_gateway.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/memory.h"
#include "base/util.h"
#include "lib/lab/load/chance.h"
#include "lib/lab/load/frame_buffer.h"
#include "lib/proto/files/pcap_file.h"

#define CAPTURE_STEP (100 * MILLISECOND)
#define NEXT_KEYS "next-keys.ini"

bool load_gateway_configure(const char *folder, const struct load_options *options,
                            struct error *error)
{
    char node[128], cores[32] = "";
    if (options->worker_core != ANY_CORE)
        snprintf(cores, sizeof(cores), "cores = %u", options->worker_core);
    snprintf(node, sizeof(node), "engine = %s\nspin = %s\nmax_spurts = %u\n%s\n%s",
             codec_engine_names[options->engine], options->spin ? "yes" : "no", options->max_spurts,
             cores, options->gms ? "state = state.db" : "");
    const struct lab_gateway_setup setup = {
        options->trial.generator.groups, options->trial.generator.calls, .node_settings = node,
        .device = options->gateway_device,
        .other_sections = options->sections ? options->sections : "[log]\nlevel = warning"};
    return lab_write_configuration(folder, &setup, error);
}

struct mc_key *load_gateway_next_gmks(const struct load_options *options)
{
    const struct traffic_generator_config *generator = &options->trial.generator;
    struct mc_key *gmks = memory_zeroed(generator->calls * sizeof(*gmks));
    struct chance chance = chance_from(~options->seed);
    for (unsigned i = 0; i < generator->calls; i++) {
        gmks[i] = generator->groups[i].gmk;
        gmks[i].id += LAB_MAX_GROUPS;
        chance_fill(&chance, gmks[i].key, sizeof(gmks[i].key));
    }
    return gmks;
}

bool load_gateway_add_gmks(const char *folder, const char *name, const struct load_options *options,
                           struct error *error)
{
    FILE *out = lab_open_private(folder, name, O_APPEND, error);
    if (!out)
        return false;
    struct mc_key *gmks = load_gateway_next_gmks(options);
    for (unsigned i = 0; i < options->trial.generator.calls; i++) {
        struct lab_group group = options->trial.generator.groups[i];
        snprintf(group.call.name, sizeof(group.call.name), "next%u", i);
        group.gmk = gmks[i];
        lab_group_write_gmk(&group, out);
    }
    free(gmks);
    return lab_close_written(out, folder, name, error);
}

static bool record(const struct traffic_generator_config *config, struct pcap_file *file,
                   struct error *error)
{
    struct frame_buffer buffer = {0};
    const struct traffic_generator_ops ops = {
        frame_buffer_add, &buffer, scenario_mac, {{2, 0, 0, 0, 0, 1}}};
    struct traffic_generator *generator = traffic_generator_create(config, &ops, error);
    if (!generator)
        return false;
    nanos next = clock_read(CLOCK_REALTIME);
    traffic_generator_start(generator, next);
    while (next != NEVER) {
        next = traffic_generator_advance(generator, next + CAPTURE_STEP);
        for (size_t i = 0; i < buffer.count; i++)
            pcap_file_write(file, buffer.octets + buffer.frames[i].offset, buffer.frames[i].size,
                            buffer.frames[i].time);
        frame_buffer_clear(&buffer);
    }
    frame_buffer_free(&buffer);
    traffic_generator_destroy(generator);
    return true;
}

bool load_gateway_write(const struct load_options *options, struct error *error)
{
    if (mkdir(options->folder, 0777) != 0 && errno != EEXIST)
        return failure(error, "%s: %s", options->folder, strerror(errno));
    char path[PATH_MAX];
    static const char *const key_files[] = {"keys.ini", NEXT_KEYS};
    for (size_t i = 0; i < ARRAY_SIZE(key_files); i++) {
        snprintf(path, sizeof(path), "%s/%s", options->folder, key_files[i]);
        if (access(path, F_OK) == 0) /* it might be a real gateway's */
            return failure(error, "%s exists: remove it, or name another folder", path);
    }
    if (!load_gateway_configure(options->folder, options, error))
        return false;
    if (options->rekey && !load_gateway_add_gmks(options->folder, NEXT_KEYS, options, error))
        return false;
    if (!options->capture)
        return true;
    snprintf(path, sizeof(path), "%s/in.pcap", options->folder);
    struct pcap_file *file = pcap_file_create(path, error);
    if (!file)
        return false;
    const bool recorded = record(&options->trial.generator, file, error);
    return pcap_file_close(file, error) && recorded;
}

static long resident_kib(pid_t pid)
{
    char path[32], line[128] = "";
    snprintf(path, sizeof(path), "/proc/%d/statm", pid);
    FILE *file = fopen(path, "re");
    if (!file)
        return 0;
    const char *second = fgets(line, sizeof(line), file) ? strchr(line, ' ') : NULL;
    fclose(file);
    return second ? strtol(second, NULL, 10) * (sysconf(_SC_PAGESIZE) / 1024) : 0;
}

bool load_gateway_read(const struct lab_gateway *gateway, struct gateway_reading *reading,
                       struct error *error)
{
    clockid_t cpu;
    *reading = (struct gateway_reading){
        lab_gateway_ask(gateway, (const char *const[]){"counters", NULL}, NULL, error),
        .resident_kib = resident_kib(gateway->process.pid)};
    if (clock_getcpuclockid(gateway->process.pid, &cpu) == 0)
        reading->cpu = clock_read(cpu);
    return reading->counters;
}

void load_gateway_subtract(struct gateway_reading *reading, struct gateway_reading *before)
{
    const char *name;
    json_t *value;
    void *next;
    json_object_foreach_safe (reading->counters, next, name, value) {
        const json_int_t growth =
            json_integer_value(value) - json_integer_value(json_object_get(before->counters, name));
        if (growth)
            json_integer_set(value, growth);
        else
            json_object_del(reading->counters, name);
    }
    reading->cpu -= before->cpu;
    json_decref(before->counters);
    before->counters = NULL;
}
