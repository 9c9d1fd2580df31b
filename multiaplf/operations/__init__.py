"""Health, alerts and backups."""
