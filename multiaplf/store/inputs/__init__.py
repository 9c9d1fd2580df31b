"""Loads, weather and other inputs: appended as they are pulled, and read back as they were known."""
