/* STATE/catalog.db: the history, the manifest of the generation, and a few properties.
 *
 * Any thread may call, and calls take turns; no reader's thread ever should. A catalog that
 * proves damaged is set aside as catalog.db.damaged and begun again: the call that found it out
 * fails with -EUCLEAN, and later ones work. */
#pragma once

#include <jansson.h>

#include "fs/base/failure.h"
#include "fs/history/history.h"
#include "fs/store/store.h"

struct catalog;

/* Refuses a newer format or a foreign database, and leaves it as it is. */
int catalog_open(const char *state, struct catalog **result, struct failure *why);
void catalog_free(struct catalog *catalog);
DEFINE_OWNED(catalog)

struct catalog_counts {
	uint64_t requirements;
	uint64_t last_visit;  /* grows with every visit ever added */
	uint64_t generation;  /* of the manifest that it holds, or 0 */
	uint64_t errors;      /* since it was opened */
	uint64_t lost_visits; /* ever, to the bound on the history */
};

/* Never waits for another call. */
struct catalog_counts catalog_counts(struct catalog *catalog);

/* Adds all the visits or none. */
int catalog_add_history(struct catalog *catalog, const struct history *history,
			struct failure *why);

/* Rows with impossible values are counted as errors, and deleted. `last_visit` may be NULL. */
int catalog_load_history(struct catalog *catalog, struct history **result, uint64_t *last_visit,
			 struct failure *why);

/* Moves the history of a file, or of all that is below a folder. */
int catalog_rename(struct catalog *catalog, const char *from, const char *to, bool exchanged,
		   struct failure *why);

/* Drops the history of files, and of all that is below folders. "" is the whole dataset. */
int catalog_drop_paths(struct catalog *catalog, const GPtrArray *paths, struct failure *why);
/* The calls above that add and rename, for a recorder. */
struct history_sink catalog_sink(struct catalog *catalog);

/* The next four also work on the parts of a large manifest, and only one may run at a time. */

/* Drops the history and the generation. */
int catalog_forget(struct catalog *catalog, struct failure *why);

/* Replaces the manifest and the predictor atomically, and syncs. Another generation's amendments go
 * with it. */
int catalog_save_manifest(struct catalog *catalog, const struct manifest *manifest,
			  const struct workload *predictor, struct failure *why);

/* Lets the manifest that was just saved use its parts, if it has any, in place of its own tables.
 * No other thread may know of it yet. */
void catalog_map_manifest(struct catalog *catalog, struct manifest *manifest,
			  struct workload *predictor);

/* Gives NULL if there is none. Fails as manifest_decode() does, and counts damage as an error. */
int catalog_load_manifest(struct catalog *catalog, struct manifest **result,
			  struct workload **predictor, struct failure *why);

/* Appends the manifest's amendments to an array of struct index_row. */
int catalog_load_amendments(struct catalog *catalog, GArray *amendments, struct failure *why);
/* The calls by which a store keeps its index here. */
struct index_sink catalog_index_sink(struct catalog *catalog);

/* Returns a new reference, or NULL if the property is missing or unreadable. */
json_t *catalog_property(struct catalog *catalog, const char *name);

/* Takes the reference to `value`; NULL removes the property. */
int catalog_set_property(struct catalog *catalog, const char *name, json_t *value);

/* Checks the database's own structure and every row of the history. Fails with -EUCLEAN. */
int catalog_verify(struct catalog *catalog, struct failure *why);
