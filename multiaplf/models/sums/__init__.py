"""How entities err together, for sums and scenarios."""
