"""From an issued forecast to its receivers."""
