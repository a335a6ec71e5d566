"""Containers that any program may write: netCDF, Zarr, JSON, NumPy, Parquet, Excel and CSV."""
