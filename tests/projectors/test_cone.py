from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import BALLS, cone_integrals, cone_truth, distance

from napari_doublemodel import Geometry, InputError
from napari_doublemodel.projectors import make_projector
from napari_doublemodel.scan.geometry import column_mm
from napari_doublemodel.scan.grid import Grid, SlabExtent, SlabGrid
from napari_doublemodel.scan.scan_geometry import ScanGeometry


@st.composite
def slabs(draw):
    """Odd sizes, rays along the axes and diagonals, rays that miss, and a source above, below or beside."""
    angle = st.one_of(st.integers(-8, 16).map(lambda k: 45.0 * k), st.integers(0, 3600).map(lambda k: k / 10))
    angles = [*draw(st.lists(angle, max_size=5)), 7.25, 97.25]
    fan = draw(st.sampled_from([(None, None), (150.0, 400.0), (70.0, 90.0)]))
    geometry = Geometry(angles, draw(st.integers(9, 50)), 1.0, *fan, draw(st.integers(-8, 8)) / 4)
    rows, slices = (range(first := draw(st.integers(-5, 5)), first + draw(st.integers(1, 40))) for _ in range(2))
    extent = SlabExtent(rows, slices, slices, draw(st.integers(-60, 120)) / 2, draw(st.sampled_from([0.0, 0.2, 0.5])))
    grid = SlabGrid(draw(st.integers(5, 50)), draw(st.sampled_from([0.25, 0.77, 1.5])), extent)
    random = np.random.default_rng(grid.size)
    return geometry, grid, random.random(grid.shape, np.float32), random.random(grid.data_shape(geometry), np.float32)


@given(slabs(), st.sampled_from([1, 3]))
def test_back_is_the_transpose(slab, threads):
    geometry, grid, volume, data = slab
    projector = make_projector("numba", geometry, grid, threads=threads)
    there = np.vdot(projector.back([data])[0].astype(float), volume)
    assert np.vdot(projector.forward([volume])[0].astype(float), data) == pytest.approx(there, rel=2e-5, abs=1e-4)


@given(slabs(), st.data())
def test_agrees_with_the_fan_in_the_central_plane(slab, data):
    geometry, grid, volume, _ = slab
    level = data.draw(st.sampled_from(grid.extent.slices))
    extent = replace(grid.extent, rows=range(level - 2, level + 20), source_height=float(level))
    cone = make_projector("numba", geometry, replace(grid, extent=extent)).forward([volume])[0][..., 2]
    image = np.ascontiguousarray(volume[..., level - extent.slices.start])
    assert distance(cone, make_projector("numba", geometry, grid.shown).forward([image])[0]) < 1e-4


@pytest.mark.parametrize("half_cone_deg", [0, 6, 7, 14, 15])
def test_matches_exact_line_integrals_through_spheres(half_cone_deg):
    size, balls = 96, [*BALLS, (0.4, 0.35, -0.7, 0.2, 0.03)]
    far = size / 2 / np.tan(np.deg2rad(half_cone_deg)) if half_cone_deg else None
    geometry = Geometry(np.arange(9) * 41.0, size, 2.0 if far else 1.0, far, far and 2 * far, 2.5)
    whole = ScanGeometry(geometry, size, geometry.pitch_mm, 50.25, cone=True)
    grid = whole.slab_grid(Grid(size, column_mm(geometry)), range(size))
    volume = cone_truth(size, size, balls).transpose(1, 2, 0)
    projector = make_projector("numba", geometry, replace(grid, extent=replace(grid.extent, slices=range(size))))
    exact = cone_integrals(geometry, size, balls, central_row=50.25, rays=2)
    assert distance(projector.forward([volume])[0].swapaxes(1, 2), exact) < 0.015


def test_astra_is_refused_for_slabs():
    grid = SlabGrid(16, 1.0, SlabExtent(range(4), range(4), range(4), 1.5, 0))
    with pytest.raises(InputError, match="numba"):
        make_projector("astra", Geometry([0, 90], 16), grid)
