"""What the models have learned: the Parquet files, and their register."""
