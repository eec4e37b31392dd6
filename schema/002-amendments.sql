-- Format 2 of the catalog.

-- What has been learnt of a file of the generation since its manifest was written: a new name or
-- stamp, and which of its copies are still right. All rows go with the generation.
CREATE TABLE amendment (
	file INTEGER PRIMARY KEY, -- its index in the manifest
	record BLOB NOT NULL
);

-- The copies of format 1 were taken without waiting for writers.
INSERT INTO property SELECT 'needs check', 'true' FROM generation;
