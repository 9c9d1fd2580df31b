"""From the sources to the journal."""
