"""The ways from prepared rows to a block of a volume's voxels. Start with `base.Algorithm`.

They know nothing of files, resuming or Dask. That is the job of the package `volume`.
"""

from napari_doublemodel.algorithms import iterative
from napari_doublemodel.algorithms.base import Family

FAMILIES = {"iterative": Family(iterative.begin, iterative.least_bytes)}
