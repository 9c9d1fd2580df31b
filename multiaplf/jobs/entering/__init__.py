"""What users tell a workspace."""
