"""An issued forecast, and what is read from it."""
