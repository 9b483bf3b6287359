"""A whole volume, on Dask: which voxels, in which batches, from which rows. Start with `reconstruct`.

It knows no solver. The package `algorithms` makes the voxels. Every finished slice is on disk at once, so any volume
can be stopped and resumed.
"""
