"""Each hand-vectorised kernel gives what its plain NumPy version gives."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.ndimage import gaussian_filter
from support import FAN, PARALLEL, distance

from napari_doublemodel.projectors import make_projector, plain
from napari_doublemodel.projectors.cone import path_length_factors
from napari_doublemodel.projectors.splat import splat
from napari_doublemodel.scan.geometry import column_mm
from napari_doublemodel.scan.grid import Grid, SlabExtent, SlabGrid
from napari_doublemodel.solve import plain as plain_solve
from napari_doublemodel.solve.bounds import Bounds
from napari_doublemodel.solve.fdk import fdk
from napari_doublemodel.solve.filter_bank import FilterBank
from napari_doublemodel.solve.filtering import TAPERS, ViewFilter
from napari_doublemodel.solve.gradient_prox import gradient_prox

SEEDS = st.integers(0, 999)
BEAMS = st.sampled_from([FAN, PARALLEL])


def some_views(beam, random):
    return replace(beam, angles_deg=np.sort(random.uniform(0, 360, 5)), n_bins=40, offset_px=random.uniform(-2, 2))


def slab(geometry, size, random):
    slope = 0.0 if geometry.beam == "parallel" else random.choice([0.05, 0.3])
    extent = SlabExtent(range(3, 22), range(26), range(8, 17), random.uniform(0, 20), slope)
    return SlabGrid(size, 0.4, extent)


@given(SEEDS, BEAMS, st.integers(17, 70), st.booleans())
def test_the_projector_for_slices(seed, beam, size, stacked):
    random = np.random.default_rng(seed)
    geometry, grid, image = some_views(beam, random), Grid(size, 0.4), random.random((size, size), np.float32)
    (ours,) = make_projector("numba", geometry, grid, stacked=stacked).forward([image])
    assert distance(ours, plain.project_slice(image, geometry, grid)) < 1e-4


@given(SEEDS, BEAMS, st.integers(17, 40))
def test_the_projector_for_slabs(seed, beam, size):
    random = np.random.default_rng(seed)
    geometry = some_views(beam, random)
    grid = slab(geometry, size, random)
    volume = random.random(grid.shape, np.float32)
    (ours,) = make_projector("numba", geometry, grid).forward([volume])
    assert distance(ours, plain.project_slab(volume, geometry, grid)) < 1e-4


@given(SEEDS)
def test_the_projector_for_any_pose(seed):
    random = np.random.default_rng(seed)
    matrices = np.float32(random.normal([[1, 0, 0, 9], [0, 0, 1, 6], [0, 0, 0, 0]], 0.3, (3, 3, 4)))
    matrices[:, 2] = 0.02, -0.03, 0, 1
    points, heights = np.float32(random.uniform(-7, 7, (50, 2))), np.arange(-3, 4, dtype=np.float32)
    image, views = random.random((7, 50), np.float32), np.zeros((3, 12, 18), np.float32)
    splat(matrices, points, heights, image, views, False)
    assert distance(views, plain.splat_views(matrices, points, heights, image, (12, 18))) < 1e-4


@given(SEEDS, st.sampled_from([(), (1,), (7,), (21,)]), st.integers(1, 9), st.sampled_from([0, 0.05]))
def test_the_proximal_map(seed, depth, iterations, delta):
    random = np.random.default_rng(seed)
    size = random.integers(3, 40)
    image = random.normal(0.5, 0.5, (size, size, *depth)).astype(np.float32)
    dual = np.float32(0.2 * plain_solve.differences(random.random(image.shape)))
    bounds = Bounds(0, 1.2, np.float32(random.random((size, size)) > 0.1))
    x_first = [1, 0, 2][: image.ndim]
    ours = gradient_prox(image.copy(), 0.2, dual[x_first], bounds, iterations, 1, huber_delta=delta, bounded=True)
    ours = ours[0], ours[1][x_first]
    expected = plain_solve.gradient_prox(image, 0.2, dual, bounds, iterations, delta)
    assert max(map(distance, ours, expected)) < 1e-4


@pytest.mark.parametrize("shape", [(31, 31), (14, 14, 9)])
def test_the_filter_bank(shape):
    random = np.random.default_rng(0)
    filters = np.float32(random.normal(0, 0.1, (10, *[3] * len(shape))))
    bank = FilterBank(filters, random.uniform(0.01, 0.1, 5), random.uniform(0.2, 1, 5), 0.2)
    image = random.random(shape, np.float32)
    assert distance(bank.gradient(image), plain_solve.bank_gradient(bank, image)) < 1e-4


@settings(max_examples=6)
@given(SEEDS, BEAMS, st.integers(17, 40), st.sampled_from([7, 500]))
def test_the_back_projection_of_fdk(seed, beam, size, n_views):
    """The two interpolate differently, so the views are smooth. The kernel shares 500 of them among its nodes."""
    random = np.random.default_rng(seed)
    geometry = replace(some_views(beam, random), angles_deg=np.arange(n_views) * 360 / n_views + seed)
    grid = slab(geometry, size, random)
    grid = replace(grid, extent=replace(grid.extent, rows=range(-10, 36)))
    data = gaussian_filter(random.standard_normal(grid.data_shape(geometry), np.float32), (n_views / 20, 3, 3))
    data *= np.hanning(40).astype(np.float32)[:, None]
    weighted = np.moveaxis(data / path_length_factors(geometry, grid), 2, 0)
    view_filter = ViewFilter(geometry, grid.pixel_mm, TAPERS["ramp"], range(40))
    expected = plain_solve.back_project_cone(np.dstack([view_filter(row) for row in weighted]), geometry, grid)
    seen = np.hypot(*grid.positions_mm()) < 15 * column_mm(geometry)
    assert distance(fdk(data, geometry, grid, taper="ramp")[:, seen], expected[:, seen]) < 0.03
