"""Several forecasts of one load made into one."""
