"""The day's step, and its fold over origins."""
