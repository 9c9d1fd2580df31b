"""The forms in which a run's news reaches people and monitors."""
