#include "lib/control/plane/telemetry.h"

#include <errno.h>
#include <pthread.h>
#include <stdio.h>

#include <rte_telemetry.h>

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static struct counters shown_counters;
static struct plane_status shown_status;

void telemetry_publish(const struct counters *counters, const struct plane_status *status)
{
    pthread_mutex_lock(&lock);
    shown_counters = *counters;
    shown_status = *status;
    pthread_mutex_unlock(&lock);
}

static int show_counters(const char *command, const char *parameters, struct rte_tel_data *reply)
{
    rte_tel_data_start_dict(reply);
    pthread_mutex_lock(&lock);
    for (enum counter counter = 0; counter < COUNTER_COUNT; counter++)
        rte_tel_data_add_dict_u64(reply, counter_name(counter), shown_counters.values[counter]);
    pthread_mutex_unlock(&lock);
    return 0;
}

static bool show_worker(struct rte_tel_data *reply, unsigned index)
{
    const struct worker_status *worker = &shown_status.workers[index];
    struct rte_tel_data *figures = rte_tel_data_alloc();
    if (!figures)
        return false;
    rte_tel_data_start_dict(figures);
    rte_tel_data_add_dict_int(figures, "core", worker->core);
    rte_tel_data_add_dict_u64(figures, "calls", worker->calls);
    rte_tel_data_add_dict_u64(figures, "spurts", worker->spurts);
    rte_tel_data_add_dict_int(figures, "load_percent", (int)(100 * worker->load));
    rte_tel_data_add_dict_u64(figures, "busy_ns", (uint64_t)worker->busy);
    char name[16];
    snprintf(name, sizeof(name), "%u", index);
    rte_tel_data_add_dict_container(reply, name, figures, 0);
    return true;
}

static int show_workers(const char *command, const char *parameters, struct rte_tel_data *reply)
{
    rte_tel_data_start_dict(reply);
    bool whole = true;
    pthread_mutex_lock(&lock);
    for (unsigned i = 0; whole && i < shown_status.worker_count; i++)
        whole = show_worker(reply, i);
    pthread_mutex_unlock(&lock);
    return whole ? 0 : -ENOMEM;
}

void telemetry_start(void)
{
    rte_telemetry_register_cmd("/crossband/counters", show_counters,
                               "Returns every counter. Takes no parameters");
    rte_telemetry_register_cmd("/crossband/workers", show_workers,
                               "Returns each worker's calls and load. Takes no parameters");
}
