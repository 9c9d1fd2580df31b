"""A sheet and its layout: proposing one, reading by it, and checking that it still fits."""
