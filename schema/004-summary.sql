-- Format 4 of the catalog.

-- Past its bound, the history is not cut off but summarized: an old visit goes only if later ones
-- read all that it did, and one of those then stands for it as well.
ALTER TABLE visit ADD COLUMN repeats INTEGER NOT NULL DEFAULT 0; -- earlier visits that it stands for

DROP VIEW weight;
CREATE VIEW weight AS
SELECT requirement, sum(1 + repeats) AS visits, max(time_s) AS last_time_s
FROM visit
GROUP BY requirement;

-- One row, on the last summary.
CREATE TABLE summary (
	visits INTEGER NOT NULL, -- that it left
	extents INTEGER NOT NULL,
	lost_visits INTEGER NOT NULL -- ever dropped because even a summary was too large
);
INSERT INTO summary VALUES (0, 0, 0);
