"""One reader for load and weather files."""
