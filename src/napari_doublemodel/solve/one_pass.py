"""Regularizing a filtered back-projection b, with no further look at the views.

Where the views are dense, AᵀA is nearly a convolution H. So the data term can be written in the image:

    minimise ½ (x - b)ᵀ H (x - b) + alpha R(x),   with H = 1 / (π |f|).

f is the frequency within the slice, in cycles per pixel. The image is in units of its typical attenuation, and alpha is
the relative one (see `prior.alpha_unit`), so it means what it means to the iterative solver.

H is diagonal in the cosine basis, and R has a proximal map. So each iteration of ADMM, in the form of Douglas and
Rachford and with the penalty rho, is

    x = prox of (alpha / rho) R, at v
    fitted = b + rho / (H + rho) (2 x - v - b)
    v = v + relaxation (fitted - x).

A voxel feels only its near neighbours. So a slab is cut into blocks with a margin, which are solved one by one.

Source: Eckstein and Bertsekas, "On the Douglas-Rachford splitting method and the proximal point algorithm for maximal
monotone operators", doi:10.1007/BF01581204.
"""

import math
from collections.abc import Generator, Iterable
from dataclasses import replace
from functools import lru_cache, partial
from typing import NamedTuple, Protocol

import numpy as np
from scipy import fft

from napari_doublemodel.base.arrays import F32, Array, norm
from napari_doublemodel.base.threads import share_out
from napari_doublemodel.solve.bounds import Bounds
from napari_doublemodel.solve.prior import Prior
from napari_doublemodel.solve.solver import TIGHT

MARGIN = 4
"""Voxels around a block that are solved with it, and thrown away."""
# A block's width with its margins. It is a quick length for the cosine transform.
_WIDTH = 80
_RELAXATION = 1.7
_MOST_ITERATIONS = 100
# Noisy data need no solve that is far finer than their noise. So the error may be this share of what is removed,
_SHARE_OF_REMOVED = 0.02
MOST_ERROR = 0.015
"""but no more than this."""


Place = tuple[slice, slice]
"""Some rows and columns, in all the slices."""
Solved = list[tuple[Place, F32]]


class Image(Protocol):
    """[y, x, z], of which one place at a time can be read and changed."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    def __getitem__(self, place: Place, /) -> Array: ...

    def __setitem__(self, place: Place, values: F32, /) -> None: ...


class Effort(NamedTuple):
    """Of the block that took the most."""

    error: float = 0.0
    """About its distance from the minimiser, as a share of the typical attenuation."""
    iterations: int = 0


@lru_cache(maxsize=8)
def data_weights(height: int, width: int) -> F32:
    """H at each frequency of the cosine transform. The mean counts as a quarter of a wave."""
    f = np.hypot(np.arange(height)[:, None] / (2 * height), np.arange(width) / (2 * width))
    f[0, 0] = 1 / (4 * max(height, width))
    return np.asarray(1 / (np.pi * f), np.float32)


def filtered(image: F32, response: F32) -> F32:
    """Each slice of the image, which is overwritten, with its cosine transform multiplied by the `response`."""
    spectrum = fft.dctn(image, axes=(0, 1), norm="ortho", overwrite_x=True)
    np.atleast_3d(spectrum)[:] *= response[..., None]
    return np.asarray(fft.idctn(spectrum, axes=(0, 1), norm="ortho", overwrite_x=True))


def worst(efforts: Iterable[Effort]) -> Effort:
    """The largest error, and the most iterations."""
    return Effort(*map(max, zip(*efforts, strict=True)))


def couples_slices(prior: Prior) -> bool:
    """Otherwise each slice is solved whole. Tikhonov's needs that, since it reaches far within a slice."""
    return prior.regularizer.derivatives > 0


def _rms(image: F32) -> float:
    return norm(image) / math.sqrt(image.size)


def _solve(b: F32, alpha: float, prior: Prior, bounds: Bounds, most_error: float) -> tuple[F32, Effort]:
    """The minimiser, in the units of the module's formula. Air settles in two iterations, and matter in about five."""
    # These two affect speed alone. A strong prior couples distant pixels, and needs more of both.
    rho = max(2.0, 6 * math.sqrt(alpha))
    inner_iterations = min(max(math.ceil(8 * math.sqrt(alpha)), 3), 30)
    prox = prior.regularizer.maps().prox
    high_pass = rho / (data_weights(*b.shape[:2]) + np.float32(rho))
    dual = np.zeros((prior.regularizer.state_images(b.ndim), *b.shape), np.float32)

    v = b - filtered(b.copy(), high_pass)
    x, dual = prox(v.copy(), alpha / rho, dual, bounds, inner_iterations, 1)
    tolerance = max(TIGHT, min(_SHARE_OF_REMOVED * _rms(x - b), most_error))
    effort = Effort(math.inf, 1)
    while effort.error > tolerance and effort.iterations < _MOST_ITERATIONS:
        x_less_b = x - b
        step = x - v
        step += x_less_b
        step = filtered(step, high_pass)
        step -= x_less_b
        step *= _RELAXATION
        v += step
        before = x
        x, dual = prox(v.copy(), alpha / rho, dual, bounds, inner_iterations, 1)
        # Each iteration about halves the error, so the last change is about what is left.
        effort = Effort(_rms(np.subtract(x, before, out=before)), effort.iterations + 1)
    return x, effort


def regularized_slice(b: F32, alpha: float, prior: Prior, bounds: Bounds, most_error: float) -> tuple[F32, Effort]:
    """The minimiser for a back-projection [y, x]. Both are in attenuation per unit length."""
    size = len(b)
    to_quick_length = (0, fft.next_fast_len(size, real=True) - size)
    padded = np.pad(np.asarray(b / prior.attenuation, np.float32), to_quick_length, "symmetric")
    inside = np.pad(bounds.inside, to_quick_length, "symmetric")
    x, effort = _solve(padded, alpha, prior, replace(bounds, inside=inside), most_error)
    return x[:size, :size] * np.float32(prior.attenuation), effort


def _with_margin(core: slice, size: int) -> slice:
    """The block around a core. At the image's border it moves inward, so that all blocks have one width."""
    start = max(0, min(core.start - MARGIN, size - _WIDTH))
    return slice(start, min(start + _WIDTH, size))


def regularize_slab(
    image: Image, alpha: float, prior: Prior, bounds: Bounds, most_error: float, threads: int
) -> Generator[float, None, Effort]:
    """Replace a back-projection, in attenuation per unit length, by the minimiser. Yields the share that is done."""
    size = image.shape[0]
    step = _WIDTH - 2 * MARGIN if size > _WIDTH else size
    cores = [slice(first, min(first + step, size)) for first in range(0, size, step)]
    blocks = [_with_margin(core, size) for core in cores]
    efforts = [Effort()]

    def solve(down: int, across: int, solved: Solved) -> None:
        block = blocks[down], blocks[across]
        inside = np.ascontiguousarray(bounds.inside[block])
        if inside.any():
            b = np.asarray(image[block] / prior.attenuation, np.float32, order="C")
            x, effort = _solve(b, alpha, prior, replace(bounds, inside=inside), most_error)
            efforts.append(effort)
        else:
            x = np.zeros((*inside.shape, image.shape[2]), np.float32)
        core = tuple(slice(cores[k].start - blocks[k].start, cores[k].stop - blocks[k].start) for k in (down, across))
        solved.append(((cores[down], cores[across]), x[core] * np.float32(prior.attenuation)))

    # A strip of blocks is written only after the next strip has read its margin.
    waiting: Solved = []
    for down in range(len(cores) + 1):
        solved: Solved = []
        solving = [partial(solve, down, across, solved) for across in range(len(cores)) if down < len(cores)]
        for calls in (solving, [partial(image.__setitem__, *each) for each in waiting]):
            for _ in share_out(calls, threads):
                yield down / len(cores)
        waiting = solved
    return worst(efforts)
