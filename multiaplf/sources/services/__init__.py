"""Load and weather services."""
