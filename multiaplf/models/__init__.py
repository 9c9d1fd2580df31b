"""Forecasting models: NumPy in, NumPy out."""
