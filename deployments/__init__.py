"""The schedule and how to host it."""
