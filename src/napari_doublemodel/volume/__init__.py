"""Many slices, on Dask."""
