"""The ways from prepared rows to a block of a volume's voxels. Start with `base.Algorithm`.

They know nothing of files, resuming or Dask. That is the job of the package `volume`.
"""

from napari_doublemodel.algorithms import iterative, streaming
from napari_doublemodel.algorithms.base import Family
from napari_doublemodel.choose.settings import Settings

FAMILIES = {
    "iterative": Family(iterative.begin, iterative.least_bytes, iterative.rough_seconds),
    "one-pass": Family(streaming.begin, streaming.least_bytes, streaming.rough_seconds),
    "fbp": Family(streaming.begin, streaming.least_bytes, streaming.rough_seconds),
}


def family_of(settings: Settings) -> Family:
    """For settings that have been through `for_a_volume`."""
    return FAMILIES[settings.algorithm or "iterative"]
