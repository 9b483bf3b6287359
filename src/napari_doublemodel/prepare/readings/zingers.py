"""Zingers: a pixel or two that a stray photon lit up in one view.

A crack or a sheet that is seen edge-on makes such a spike too. Only one that is brighter than the open beam is surely
a zinger. The others are repaired if the small fit is the better for it.
"""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import binary_dilation, maximum_filter1d, minimum_filter1d

from napari_doublemodel.base.arrays import F32, Mask
from napari_doublemodel.prepare.evidence.fit import Fit, Pose
from napari_doublemodel.prepare.evidence.noise import LEAST_SIGNAL, noise_sigma, some
from napari_doublemodel.prepare.evidence.trial import helps
from napari_doublemodel.prepare.readings.pixels import FLAW_PX, fill

# A spike must be this share of the deepest shadow, and this many times the steps between the pixels around it.
_LEAST_SPIKE = 0.04
_OVER_ROUGH = 8.0
# From this line integral on, a photon or two more make a spike.
STARVED = 4.0


@dataclass(frozen=True)
class Zingers:
    kinds: tuple[str, ...] = ()
    """Which spikes are repaired: "impossible", "bright" and "dark"."""
    count: int = 0
    notable: bool = False
    """These two are of the row on which that was decided."""


def _dips(values: F32, least: float, over_rough: float, counted: Mask) -> Mask:
    closed = minimum_filter1d(maximum_filter1d(values, FLAW_PX + 2, mode="mirror"), FLAW_PX + 2, mode="mirror")
    depth = closed - values
    found = np.zeros(values.shape, bool)
    views, columns = np.nonzero((depth > least) & ~(counted & (depth < STARVED / 2)))
    if not views.size:
        return found
    deepest = np.argsort(-depth[views, columns])[: values.size // 20 + 1]
    views = views[deepest, None, None]
    columns = columns[deepest, None, None]
    reach = FLAW_PX + 1
    lines = views + np.arange(3)[:, None]
    around = np.pad(values, ((1, 1), (reach, reach)), "reflect")[lines, columns + np.arange(2 * reach + 1)]
    dip = np.median(around[:, 1], axis=1) - around[:, 1, reach]
    rough = np.quantile(np.abs(np.diff(around, axis=2)).reshape(len(around), -1), 0.6, axis=1)
    # A crack shows in the views before and after it too, where those are near enough.
    lasting = np.pad(depth, 1, "reflect")[lines[:, ::2], columns + np.arange(3)].max(axis=2).min(axis=1)
    sure = (dip > least) & (dip > over_rough * rough) & (lasting < dip / 2)
    found[views[sure], columns[sure]] = True
    return found


def spikes(sinogram: F32, kinds: tuple[str, ...] = ("impossible", "bright", "dark")) -> dict[str, Mask]:
    """Of line integrals in which air is the same in every view."""
    (air, peak) = np.percentile(some(sinogram), [2, 98])
    noise = noise_sigma(sinogram)
    least = max(_LEAST_SPIKE * float(peak - air), 1.5 * LEAST_SIGNAL * noise, 1e-30)
    counted = (
        maximum_filter1d(sinogram, 3) - air > STARVED if peak - air < STARVED**2 else np.zeros(sinogram.shape, bool)
    )
    bright = _dips(sinogram, least, _OVER_ROUGH, counted)
    found = {"impossible": bright & (sinogram < min(air, 0) - least), "bright": bright}
    if "dark" in kinds:
        found["dark"] = _dips(-sinogram, 4 * least, 2 * _OVER_ROUGH, counted)
    return {kind: found[kind] for kind in kinds}


def without_zingers(sinogram: F32, zingers: Zingers) -> F32:
    if not zingers.kinds:
        return sinogram
    bad = np.any(list(spikes(sinogram, zingers.kinds).values()), axis=0)
    return fill(sinogram, bad) if bad.any() else sinogram


def _repair_helps(sinogram: F32, bad: Mask, pose: Pose, width: float) -> bool:
    """A spike that is part of the object adds to a blurred view just what the other views expect."""
    fit = Fit(sinogram, width)
    mended = fill(sinogram, bad)
    near = fit.blurred(bad * fit.peak)[0]
    near = binary_dilation(near > near.max(axis=2, keepdims=True) / 2, np.ones((1, 1, 3), bool))
    misses = []
    for each in (sinogram, mended):
        own = Fit(each, width)
        predicted, measured = own.compared(own.solve(pose))
        misses.append(float(np.sqrt(np.mean(np.square((predicted - measured)[near])))))
    return helps(*misses)


def find_zingers(sinogram: F32, pose: Pose, width: float) -> tuple[F32, Zingers]:
    """The repaired sinogram, and which spikes to repair in every row."""
    found = spikes(sinogram)
    kinds = ["impossible"]
    mended = sinogram
    bad = found["impossible"]
    mended = fill(sinogram, bad) if bad.any() else sinogram
    for kind in ("bright", "dark"):
        doubtful = found[kind] & ~bad
        # Where only sure ones are seen, other rows may have some within the shadow.
        if _repair_helps(mended, doubtful, pose, width) if doubtful.any() else kind == "bright" and bad.any():
            kinds.append(kind)
            mended = fill(sinogram, bad := bad | doubtful)
    heights = np.abs(sinogram - mended)[bad]
    notable = bad.any() and (
        heights.max() > np.ptp(mended) / 3 or np.square(heights).sum() > noise_sigma(sinogram) ** 2 * sinogram.size / 5
    )
    return mended, Zingers(tuple(kinds), int(bad.sum()), bool(notable))
