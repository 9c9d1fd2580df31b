"""What a sheet's dates and times mean: in UTC, and for how long each reading lasts."""
