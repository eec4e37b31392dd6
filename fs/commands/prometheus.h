/* stats.json in Prometheus's text format. */
#pragma once

#include <glib.h>
#include <jansson.h>

/* Every sample has the label mountpoint, so that several mounts can share a collector. */
void prometheus_write(GString *out, const char *mountpoint, const json_t *stats);
