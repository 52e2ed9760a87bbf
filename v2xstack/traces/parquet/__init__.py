"""Traces as Parquet. pyarrow is imported only when such a file is opened."""
