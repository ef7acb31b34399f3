/* Apart from echo.c, since only a live plane needs the codecs to be built. */
#include "keys/table/table.h"
#include "tests/unit/control/plane/echo.h"

static struct call_context context;

struct plane *echo_start(const struct plane_config *config)
{
    struct error error;
    context.keys = key_table_create(&error);
    struct plane *plane = plane_start(config, &context, &error);
    if (!plane)
        fail_msg("%s", error.text);
    return plane;
}

void echo_stop(struct plane *plane)
{
    serve_until(plane, packets_add_up(plane));
    assert_true(plane_stop(plane));
    key_table_destroy(context.keys);
}
