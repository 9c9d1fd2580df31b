-- Whether the incoming load `i` takes the place of `reading`, a stored (load, partial).
-- One that its source is unsure of only fills a gap.
i.load IS NOT NULL AND merit(i.load, i.partial) >= merit(reading[1], reading[2])
AND (reading[1] IS NULL OR ((i.load, i.partial) <> reading AND NOT ({unsure})))
