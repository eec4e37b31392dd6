-- Format 1 of the catalog. A released migration never changes: add the next number instead.
-- docs/format.md gives the bytes inside the blobs.

-- The files that have been read. Ids are never reused, because extents may outlive their file.
CREATE TABLE file (
	id INTEGER PRIMARY KEY AUTOINCREMENT,
	path BLOB NOT NULL UNIQUE -- relative to the dataset; a name need not be UTF-8
);

-- Ranges that were read together. A repeat finds its row by the digest and adds only a visit.
CREATE TABLE requirement (
	id INTEGER PRIMARY KEY,
	digest INTEGER NOT NULL UNIQUE, -- of the extents, whatever their order; also their checksum
	extent_count INTEGER NOT NULL,
	extents BLOB NOT NULL -- in the order of the first reading
);

-- Each reading of a requirement, oldest first. The oldest go when the catalog is at its bound.
CREATE TABLE visit (
	id INTEGER PRIMARY KEY AUTOINCREMENT,
	requirement INTEGER NOT NULL REFERENCES requirement,
	stream INTEGER NOT NULL, -- a process, or a chain of them
	time_s INTEGER NOT NULL, -- since 1970
	pause_us INTEGER NOT NULL, -- the reader's own time before the first read
	think_us INTEGER NOT NULL -- and between the reads
);

-- A requirement's weight, before the optimizer discounts each visit for its age.
CREATE VIEW weight AS
SELECT requirement, count(*) AS visits, max(time_s) AS last_time_s
FROM visit
GROUP BY requirement;

-- What tends to follow a requirement.
CREATE VIEW successor AS
SELECT requirement, next AS successor, count(*) AS visits
FROM (SELECT requirement, lead(requirement) OVER (PARTITION BY stream ORDER BY id) AS next FROM visit)
WHERE next IS NOT NULL
GROUP BY requirement, next;

-- The generation being served: at most one row. Replacing it is the switch.
CREATE TABLE generation (
	number INTEGER PRIMARY KEY,
	manifest BLOB NOT NULL
);

-- Small facts that outlive a mount, each a JSON value.
CREATE TABLE property (
	name TEXT PRIMARY KEY,
	value TEXT NOT NULL
) WITHOUT ROWID;
