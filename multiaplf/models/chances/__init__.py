"""What a distribution says of quantiles, limits and peaks."""
