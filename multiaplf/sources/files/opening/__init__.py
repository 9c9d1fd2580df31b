"""From paths and bytes to sheets."""
