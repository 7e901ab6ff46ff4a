"""Tables as people write them, in CSV, Excel and Parquet."""
