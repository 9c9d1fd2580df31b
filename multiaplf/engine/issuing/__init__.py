"""From the pools' forecasts to the one that is issued: its stages, sums, chances and bids."""
