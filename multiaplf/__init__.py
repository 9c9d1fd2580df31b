"""Day-ahead probabilistic electricity-load forecasts for many entities at once."""
