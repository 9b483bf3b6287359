"""Which feature needs which version of our file formats.

A file is written in the lowest version that holds all its features, so that earlier releases can open as much as
possible. A new feature gets a row here, and a test in `tests/released`.
"""

from collections.abc import Iterable
from typing import Literal, NamedTuple

FileKind = Literal["run", "volume", "geometry"]


class Versions(NamedTuple):
    """The first version of each kind of file that holds a feature."""

    run: int = 1
    volume: int = 1
    geometry: int = 1


FEATURES = {
    # What a scan or a result has:
    "slab": Versions(run=2),
    "support image": Versions(run=2),
    "solved stripes": Versions(run=2),
    "whole views": Versions(volume=2),
    "overflowing object": Versions(run=2, volume=2),
    "cropped detector": Versions(run=3, volume=3),
    "placed finding": Versions(run=3, volume=3),
    "averaged views": Versions(volume=3),
    "mirrored image": Versions(run=4, volume=4),
    "reversed slices": Versions(volume=4),
    "learned regularizer": Versions(run=4, volume=4),
    "zoom": Versions(run=4, volume=4),
    "full size": Versions(run=5, volume=5),
    "joined parts": Versions(volume=6),
    "one material": Versions(run=6, volume=6),
    # Fields of `Settings` and `ScanOptions`. A file leaves these out while they have their defaults.
    "max_attenuation": Versions(run=2),
    "weights": Versions(run=2),
    "average_views": Versions(run=3),
    "slant_deg": Versions(run=3, volume=3, geometry=2),
    "skip_views": Versions(run=3, volume=3, geometry=2),
    "columns": Versions(run=3, volume=3, geometry=2),
    "find_geometry": Versions(run=3, volume=3, geometry=2),
    "half_fan_deg": Versions(run=3, volume=3, geometry=2),
    "center": Versions(run=4, volume=4),
    "frame": Versions(run=4, volume=4),
    "mirror": Versions(run=4, volume=4, geometry=3),
    "algorithm": Versions(run=5, volume=5),
    "filter": Versions(run=5, volume=5),
    "delta_beta": Versions(run=6, volume=6, geometry=4),
    "energy_kev": Versions(run=6, volume=6, geometry=4),
    "propagation_mm": Versions(run=6, volume=6, geometry=4),
}


def version_for(kind: FileKind, features: Iterable[str]) -> int:
    """The lowest version that holds these features. Names that are not in the table need only the first."""
    return max((getattr(FEATURES[name], kind) for name in features if name in FEATURES), default=1)


def newest_version(kind: FileKind) -> int:
    """The highest version that this release reads."""
    return version_for(kind, FEATURES)
