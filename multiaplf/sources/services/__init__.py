"""What the connectors share: HTTP, databases, keys, deadlines, and turning replies into rows."""
