"""What users ask of the forecasts that a workspace has issued."""
