-- Format 3 of the catalog.

-- The index of the bytes that were kept as they were read: a row for each version of a file, and
-- one for each segment of the log. docs/format.md gives the records.
CREATE TABLE kept (
	id INTEGER PRIMARY KEY, -- random
	record BLOB NOT NULL
);
