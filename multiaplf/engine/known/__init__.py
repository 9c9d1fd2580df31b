"""What was known at each origin."""
