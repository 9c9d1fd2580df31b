"""What a sheet's other columns hold, going by their names and their numbers."""
