"""Parquet and Zarr: schema, writing, reading, averaging and export."""
