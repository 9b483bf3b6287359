"""A whole volume, on Dask. Start with `reconstruct`.

A `Plan` holds all that the tasks share. There are two kinds: `by_slices` takes each detector row alone, and `by_slabs`
follows a cone's rays in 3D. Every finished slice is on disk at once, so any volume can be stopped and resumed.
"""
