"""Putting a workspace right: backups, and going back to an earlier state."""
