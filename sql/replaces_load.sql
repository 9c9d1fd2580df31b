-- Whether the incoming load `i` takes the place of `reading`, a stored (load, partial).
-- An empty reading never replaces a value, nor a partial one a whole, nor one that its source is unsure of.
i.load IS NOT NULL AND (
    reading[1] IS NULL
    OR ((i.load, i.partial) <> reading AND (reading[2] OR NOT i.partial) AND NOT ({unsure}))
)
