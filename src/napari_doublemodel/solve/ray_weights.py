"""Each ray's weight in filtered back-projection, such that lines that are measured twice count once.

The weight holds the view's share of the turn, the cosine of the ray's fan angle, and, in a short scan, a share for rays
that are measured twice. That share is in the manner of Parker's weights: it fades as sin², and a ray's and its
opposite's add up to one. Unlike his, it fades over a fixed angle, so that it serves any arc.

Source: Parker, "Optimal short scan convolution reconstruction for fanbeam CT", doi:10.1118/1.595078, as given in
`fbp/parker.jl` of Sinograms.jl.
"""

from functools import lru_cache

import numpy as np

from napari_doublemodel.base.arrays import F32, F64
from napari_doublemodel.scan.angles import angular_weights_rad, arc_deg
from napari_doublemodel.scan.geometry import Geometry, column_positions_mm, unbinned

# A short scan's weights fade in and out over this angle.
_FADE_RAD = 0.3
# Their slope is taken over so much to each side, which bounds it at the ends of the arc.
_SLOPE_RAD = 0.03


def _short_scan_shares(angles_rad: F64, arc_rad: float, fan_rad: F64, further_rad: float) -> F64:
    """[view, column]: each ray's share of its line. The opposite ray is half a turn less twice the fan angle away."""
    ordered = np.sort(angles_rad)
    first_view_rad = ordered[np.argmax(np.diff(ordered, prepend=ordered[-1] - 2 * np.pi))]
    start_rad = first_view_rad - arc_rad / ordered.size / 2

    def fade(at_rad: F64) -> F64:
        along_rad = (at_rad + further_rad - start_rad) % (2 * np.pi)
        to_an_end_rad = np.minimum(along_rad, arc_rad - along_rad)
        return np.asarray(np.sin(np.pi / 2 * np.clip(to_an_end_rad / _FADE_RAD, 0, 1)) ** 2)

    own = fade(angles_rad[:, None]) + 1e-9
    opposite = fade(angles_rad[:, None] + np.pi - 2 * fan_rad)
    return np.asarray(own / (own + opposite))


def _of_the_arc(geometry: Geometry, further_rad: float = 0.0) -> F64:
    """Each view gets the share of its line that it would have so much further along the arc."""
    if geometry.source_origin_mm is None:
        return angular_weights_rad(geometry.angles_deg)[:, None]
    fan_rad = np.arctan(column_positions_mm(geometry) / geometry.source_origin_mm)
    angles_rad = np.deg2rad(np.mod(geometry.angles_deg, 360))
    arc_rad = np.deg2rad(arc_deg(geometry.angles_deg))
    # Halving the angles makes a view's share of the half turn half its share of the whole turn.
    weights = angular_weights_rad(np.rad2deg(angles_rad) / 2)[:, None] * np.cos(fan_rad)
    if arc_rad > 1.999 * np.pi:
        return np.asarray(weights)
    return np.asarray(2 * weights * _short_scan_shares(angles_rad, arc_rad, fan_rad, further_rad))


def _of_the_overlap(geometry: Geometry) -> F64:
    """In a half acquisition, rays near the axis are measured twice, and those beyond the overlap once."""
    outward_mm = column_positions_mm(geometry) * -np.sign(unbinned(geometry).offset_px)
    overlap_mm = max(-outward_mm.min(), 1e-9)
    return np.asarray(1 + np.sin(np.pi / 2 * np.clip(outward_mm / overlap_mm, -1, 1)))


@lru_cache(maxsize=2)
def ray_weights(geometry: Geometry) -> F32:
    """[view, column]."""
    weights = _of_the_arc(geometry) * (_of_the_overlap(geometry) if geometry.field_px else 1)
    return np.broadcast_to(weights.astype(np.float32), geometry.shape)


@lru_cache(maxsize=2)
def weight_slopes(geometry: Geometry) -> F32:
    """[view, column]: how the weights change along the arc, per radian. That is zero in a full turn."""
    slopes = (_of_the_arc(geometry, _SLOPE_RAD) - _of_the_arc(geometry, -_SLOPE_RAD)) / (2 * _SLOPE_RAD)
    slopes = np.where(np.abs(slopes) > 1e-6 * ray_weights(geometry).max(), slopes, 0)
    return np.broadcast_to(slopes.astype(np.float32), geometry.shape)
