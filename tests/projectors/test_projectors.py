import os
import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import FAN, PARALLEL, SMALL, distance, line_integrals, scan_of, truth

from napari_doublemodel import Geometry, InputError, choose_alpha, projectors
from napari_doublemodel.base.threads import in_parallel
from napari_doublemodel.projectors import make_projector, why_unavailable
from napari_doublemodel.projectors.numba_backend import SlicesProjector, TurnsProjector
from napari_doublemodel.projectors.shared import SharedProjector, sharing_pays
from napari_doublemodel.scan.geometry import rotated
from napari_doublemodel.scan.grid import Grid, make_grid

KINDS = TurnsProjector, SlicesProjector
needs_astra = pytest.mark.skipif(why_unavailable("astra") is not None, reason="ASTRA is not installed")


@st.composite
def problems(draw):
    """Odd sizes, offsets, rays along the axes and diagonals, repeated views, and rays that miss."""
    angle = st.one_of(st.integers(-8, 16).map(lambda k: 45.0 * k), st.integers(0, 3600).map(lambda k: k / 10))
    angles = [*draw(st.lists(angle, min_size=1, max_size=12)), 7.25, 97.25]
    bins, size = draw(st.integers(9, 70)), draw(st.integers(5, 70))
    fan = draw(st.sampled_from([(None, None), (150.0, 400.0), (90.0, 90.0)]))
    geometry = Geometry(angles, bins, draw(st.sampled_from([0.5, 1.0, 1.3])), *fan, draw(st.integers(-8, 8)) / 4)
    random = np.random.default_rng(size)
    grid = Grid(size, draw(st.sampled_from([0.25, 0.77, 1.0, 1.5])))
    return geometry, grid, random.random((size, size), np.float32), random.random(geometry.shape, np.float32)


@needs_astra
@pytest.mark.parametrize("kind", KINDS)
@given(problems())
def test_agrees_with_astra(kind, problem):
    geometry, grid, image, sinogram = problem
    ours, theirs = kind(geometry, grid, 2), make_projector("astra", geometry, grid)
    assert distance(ours.forward([image]), theirs.forward([image])) < 1e-3
    assert distance(ours.back([sinogram]), theirs.back([sinogram])) < 1e-3


@pytest.mark.parametrize("kind", KINDS)
@given(problems())
def test_back_is_the_transpose(kind, problem):
    geometry, grid, image, sinogram = problem
    projector = kind(geometry, grid, 2)
    there = np.vdot(projector.back([sinogram])[0].astype(float), image)
    assert np.vdot(projector.forward([image])[0].astype(float), sinogram) == pytest.approx(there, rel=1e-5)


@given(problems(), st.sampled_from([15.0, 45.0, 11.3]))
def test_the_shared_projector_agrees_with_each_twins_own(problem, theta_deg):
    geometry, grid, image, sinogram = problem
    shared, images, sinograms = SharedProjector(geometry, grid, theta_deg, 2), [image, image.T], [sinogram, sinogram**2]
    for twin, own in enumerate(TurnsProjector(rotated(geometry, each), grid, 1) for each in (0, theta_deg)):
        assert distance(shared.forward(images)[twin], own.forward([images[twin]])[0]) < 1e-4
        assert distance(shared.back(sinograms)[twin], own.back([sinograms[twin]])[0]) < 1e-4


@pytest.mark.parametrize(("views", "arc_deg", "pays"), [(120, 360, False), (119, 360, True), (120, 180, True)])
def test_twins_share_rays_where_that_saves_and_get_the_same_image(views, arc_deg, pays):
    geometry = replace(FAN, angles_deg=np.arange(views) * arc_deg / views, n_bins=200, pitch_mm=0.48)
    result = choose_alpha(scan := scan_of(geometry), settings := SMALL.replace(size=200, alpha=0.05))
    assert sharing_pays(geometry, make_grid(geometry), result.theta_deg) == pays
    assert 10 <= result.theta_deg <= 20
    apart = choose_alpha(scan, settings.replace(theta_deg=result.theta_deg + 0.001))
    assert distance(result.twin, apart.twin) < 2e-3
    assert result.ssim == pytest.approx(apart.ssim, abs=1e-3)


@pytest.mark.slow
def test_kernels_stay_in_bounds(tmp_path):
    overrun = (
        "import numpy as np, pytest; from napari_doublemodel.projectors.kernels import sweep; "
        "from napari_doublemodel.choose.warm_up import warm_up; warm_up(); "
        "pytest.raises(IndexError, sweep, np.zeros((1, 1024), 'f'), 99, np.array([[50., 1]]), "
        "np.array([[0, 1]], 'i4'), "
        "np.zeros(4, 'f'), (0, 1), (0, 1), False); "
        f"raise SystemExit(pytest.main([{str(Path(__file__).parent)!r}, '-q', '-p', 'no:napari', '-k', "
        "'agrees_with or transpose']))"
    )
    environment = {**os.environ, "NUMBA_BOUNDSCHECK": "1", "NUMBA_CACHE_DIR": str(tmp_path)}
    done = subprocess.run([sys.executable, "-c", overrun], env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


@pytest.mark.parametrize("backend", ["numba", pytest.param("astra", marks=needs_astra)])
@pytest.mark.parametrize("geometry", [PARALLEL, replace(FAN, offset_px=5.5)])
def test_matches_exact_line_integrals(backend, geometry):
    projector = make_projector(backend, geometry, make_grid(geometry, 256))
    assert distance(projector.forward([truth(256).astype(np.float32)])[0], line_integrals(geometry)) < 0.01


@needs_astra
def test_orientation_is_astras_own():
    import astra

    image = truth().astype(np.float32)
    views = astra.create_proj_geom("fanflat", 1 / 0.75, 96, np.deg2rad(FAN.angles_deg), 80 / 0.75, 80 / 0.75)
    _, expected = astra.create_sino(image, astra.create_projector("line_fanflat", views, astra.create_vol_geom(64, 64)))
    assert distance(make_projector("numba", FAN, make_grid(FAN, 64)).forward([image])[0], 0.75 * expected) < 1e-3


def test_slices_in_lanes_do_not_mix():
    geometry = replace(FAN, angles_deg=np.arange(17) * 137.5)
    grid, images = make_grid(geometry, 41), list(np.random.default_rng(0).random((6, 41, 41), np.float32))
    stacked, single = (make_projector("numba", geometry, grid, stacked=flag) for flag in (True, False))
    sinograms = stacked.forward(images)
    assert distance(sinograms, single.forward(images)) < 1e-5
    assert distance(stacked.back(sinograms), single.back(sinograms)) < 1e-5
    np.testing.assert_array_equal(stacked.forward(images[3:4])[0], sinograms[3])


def test_the_result_does_not_depend_on_the_number_of_cores(monkeypatch):
    scan, images = scan_of(replace(FAN, n_bins=260, pitch_mm=0.4)), []
    for threads in ("1", "7"):
        monkeypatch.setenv("DOUBLEMODEL_THREADS", threads)
        images.append(choose_alpha(scan, SMALL.replace(size=260, alpha=0.05)).reconstruction)
    assert distance(*images) < 1e-5


def test_without_astra_numba_works_and_astra_is_refused(monkeypatch):
    monkeypatch.setattr(projectors, "find_spec", lambda name: None)
    assert choose_alpha(scan_of(), SMALL).status == "converged"
    with pytest.raises(InputError, match=r"ASTRA is not installed.*numba"):
        choose_alpha(scan_of(), SMALL.replace(backend="astra"))


@needs_astra
@pytest.mark.parametrize(
    ("gpu", "gain", "reason"), [(False, 1, "no CUDA GPU"), (True, 1.5, "disagrees"), (True, 1, None)]
)
def test_cuda_is_offered_only_where_it_agrees(monkeypatch, gpu, gain, reason):
    """The CPU projector, scaled by `gain`, stands in for the GPU."""
    from napari_doublemodel.projectors import astra_backend

    class Stand(astra_backend.AstraProjector):
        def __init__(self, geometry, grid, *, cuda=False):
            super().__init__(geometry, grid)
            self.gain = gain if cuda else 1

        def forward(self, images):
            return [self.gain * each for each in super().forward(images)]

    monkeypatch.setattr(astra_backend.astra, "use_cuda", lambda: gpu)
    monkeypatch.setattr(astra_backend, "AstraProjector", Stand)
    found = astra_backend.why_no_cuda.__wrapped__()
    assert found is None if reason is None else reason in found


@needs_astra
def test_cuda_calls_never_overlap_nor_take_too_many_views(monkeypatch):
    """The CPU's algorithms stand in for the GPU's."""
    from napari_doublemodel.projectors import astra_backend

    astra, running, most = astra_backend.astra, [], []
    projector, create, run = astra.create_projector, astra.algorithm.create, astra.algorithm.run

    def watched(algorithm):
        running.append(algorithm)
        time.sleep(0.01)
        most.append(len(running))
        run(algorithm)
        running.pop()

    monkeypatch.setattr(astra, "create_projector", lambda _, *rest: projector("line_fanflat", *rest))
    monkeypatch.setattr(astra.algorithm, "create", lambda config: create(config | {"type": config["type"][:2]}))
    monkeypatch.setattr(astra.algorithm, "run", watched)
    geometry = replace(FAN, angles_deg=np.arange(2600) * 0.13 + 0.05)
    grid, image = make_grid(geometry, 16), truth(16).astype(np.float32)
    twins = [astra_backend.AstraProjector(geometry, grid, cuda=True) for _ in range(2)]
    pairs = in_parallel([lambda each=each: each.back(each.forward([image])) for each in twins])
    ours = make_projector("numba", geometry, grid)
    assert most == [1] * 8
    assert distance(pairs[0], ours.back(ours.forward([image]))) < 1e-3
