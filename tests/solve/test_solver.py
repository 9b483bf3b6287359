from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.optimize import minimize
from skimage.restoration import denoise_tv_chambolle
from support import FAN, PARALLEL, SMALL, distance, line_integrals, scan_of, truth

from napari_doublemodel import Geometry, Scan, Settings, choose_alpha
from napari_doublemodel.calibrate.contrast import bright_attenuation
from napari_doublemodel.preprocess.noise import noise_sigma, typical_attenuation
from napari_doublemodel.projectors import make_projector, why_unavailable
from napari_doublemodel.scan.grid import make_grid
from napari_doublemodel.solve.bounds import UNBOUNDED, Bounds
from napari_doublemodel.solve.fbp import fbp
from napari_doublemodel.solve.regularizers import REGULARIZERS, huber, learned
from napari_doublemodel.solve.specks import speck_heights

SIZE = 32
SPARSE = Geometry(np.arange(18) * 20.0 + 1, 48, 2.0, 80, 160, 0.3)


def minimiser(scan, regularizer, alpha, nonnegative, ours):
    """By L-BFGS on the explicit matrix, in the user's units. TV is Huber's function with a tiny knee.

    The pull on specks is no gradient, so it is held at what it is in `ours`.
    """
    projector = make_projector("numba", scan.geometry, make_grid(scan.geometry, SIZE))
    pixels = list(np.eye(SIZE**2, dtype=np.float32).reshape(-1, SIZE, SIZE))
    matrix = sparse.csr_array(np.reshape(projector.forward(pixels), (SIZE**2, -1)).T.astype(float))
    step = sparse.diags([np.append(-np.ones(SIZE - 1), 0), np.ones(SIZE - 1)], [0, 1])
    gradient = sparse.vstack([sparse.kron(sparse.eye(SIZE), step), sparse.kron(step, sparse.eye(SIZE))]).tocsr()
    knee = 2e-6 if regularizer == "tv" else huber.HUBER_DELTA * typical_attenuation(scan.sinogram, scan.geometry)
    bright = bright_attenuation(scan.sinogram, scan.geometry)

    def objective(x):
        miss, slopes = matrix @ x - scan.sinogram.ravel(), gradient @ x
        if regularizer == "tikhonov":
            penalty, pull = x @ x, 2 * x
        elif regularizer == "learned":
            relative = x.reshape(SIZE, SIZE) / bright
            penalty = bright * REGULARIZERS["learned"].maps().penalty(relative)
            bank = learned.bank_for(2)
            pull = bank.gradient(relative.astype(np.float32)).ravel() / bank.knees.mean()
            on_specks = learned._SPECK_PULL * speck_heights(ours).ravel() / bright / bank.knees.mean()
            penalty, pull = penalty + on_specks @ x, pull + on_specks
        elif regularizer == "tikhonov-gradient":
            penalty, pull = slopes @ slopes, 2 * (gradient.T @ slopes)
        else:
            size = np.hypot(*slopes.reshape(2, -1))
            penalty = np.where(size < knee, size**2 / (2 * knee), size - knee / 2).sum()
            pull = gradient.T @ (slopes / np.tile(np.maximum(size, knee), 2))
        return miss @ miss / 2 + alpha * penalty, matrix.T @ miss + alpha * pull

    bounds = [(0 if nonnegative else None, None)] * SIZE**2
    options = {"maxiter": 4000, "maxfun": 9000, "ftol": 1e-14, "gtol": 1e-9}
    start = np.zeros(SIZE**2) if REGULARIZERS[regularizer].is_convex else ours.ravel()  # there are minima nearby
    found = minimize(objective, start, jac=True, bounds=bounds, method="L-BFGS-B", options=options)
    return found.x.reshape(SIZE, SIZE)


@pytest.mark.parametrize("regularizer", [name for name, each in REGULARIZERS.items() if not each.is_one_material])
@pytest.mark.parametrize("nonnegative", [True, False])
def test_the_result_is_the_minimiser_at_the_reported_alpha(regularizer, nonnegative):
    scan = scan_of(SPARSE, noise=0.04)
    target = {"tikhonov": 0.9, "tikhonov-gradient": 0.96}.get(regularizer)
    result = choose_alpha(scan, Settings(size=SIZE, regularizer=regularizer, nonnegative=nonnegative, target=target))
    ours = result.reconstruction
    tolerance = 0.005 if REGULARIZERS[regularizer].is_convex else 0.01
    assert distance(ours, minimiser(scan, regularizer, result.alpha, nonnegative, ours)) < tolerance
    assert (result.reconstruction.min() >= 0) == nonnegative


@given(st.integers(2, 30), st.sampled_from([(), (2,), (5,), (17,)]), st.floats(0.02, 0.2))
def test_the_tv_prox_is_scikit_images(size, depth, weight):
    image = np.random.default_rng(size).random((size, size, *depth), np.float32)
    free = Bounds(-UNBOUNDED, UNBOUNDED, np.ones((size, size), np.float32))
    ours, _ = (
        REGULARIZERS["tv"]
        .maps()
        .prox(image.copy(), weight, np.zeros((image.ndim, *image.shape), np.float32), free, 300, 1)
    )
    assert distance(ours, denoise_tv_chambolle(image.astype(float), weight, 1e-12, 800)) < 0.005


def test_a_slabs_prox_does_not_depend_on_the_number_of_threads():
    image = np.random.default_rng(0).random((200, 200, 9), np.float32)
    bounds = Bounds(0.2, 0.7, (image[..., 0] > 0.1).astype(np.float32))
    one, two = (
        REGULARIZERS["huber"].maps().prox(image.copy(), 0.1, np.zeros((3, 200, 200, 9), "f"), bounds, 9, k)
        for k in (1, 2)
    )
    np.testing.assert_array_equal(one[1], two[1])
    np.testing.assert_array_equal(one[0], bounds.apply(two[0]))


@pytest.mark.parametrize("backend", ["fbp", "numba", "astra"])
@pytest.mark.parametrize("geometry", [replace(PARALLEL, pitch_mm=0.1), replace(FAN, pitch_mm=0.2)])
def test_a_disc_reads_its_attenuation(backend, geometry):
    if backend == "astra" and why_unavailable("astra"):
        pytest.skip("ASTRA is not installed")
    scan = scan_of(geometry, [(0, 0, 0.6, 0.02)], noise=0.01)
    if backend == "fbp":
        image = fbp(scan.sinogram, geometry, make_grid(geometry))
    else:
        image = choose_alpha(scan, Settings(backend=backend)).reconstruction
    assert image[36:60, 36:60].mean() == pytest.approx(0.02, rel=0.01)


@pytest.mark.parametrize("geometry", [PARALLEL, FAN, replace(FAN, angles_deg=np.arange(80) * 3.0 + 200, offset_px=4)])
def test_fbp_shows_the_object(geometry):
    assert distance(fbp(line_integrals(geometry), geometry, make_grid(geometry, 64)), truth()) < 0.12


@given(
    st.sampled_from([1e-4, 1.0, 1e4]), st.sampled_from([1e-3, 1.0, 1e3]), st.sampled_from(["tv", "tikhonov", "learned"])
)
@pytest.mark.slow
def test_units_only_scale_the_image(gain, length, regularizer):
    scan, settings = scan_of(SPARSE), SMALL.replace(size=SIZE, regularizer=regularizer, target=0.93)
    geometry = replace(SPARSE, pitch_mm=2 * length, source_origin_mm=80 * length, source_detector_mm=160 * length)
    plain, scaled = choose_alpha(scan, settings), choose_alpha(Scan(scan.sinogram * gain, geometry), settings)
    assert distance(scaled.reconstruction * length / gain, plain.reconstruction) < 0.005
    assert scaled.alpha == pytest.approx(
        plain.alpha * length * (length if regularizer == "tikhonov" else gain), rel=0.03
    )
    assert float(scaled.message.split("alpha = ")[1].split(",")[0]) == pytest.approx(scaled.alpha, rel=0.01)


def test_noise_is_estimated_despite_edges():
    clean = line_integrals(replace(PARALLEL, n_bins=300))
    assert noise_sigma(clean + np.random.default_rng(0).normal(0, 0.03, clean.shape)) == pytest.approx(0.03, rel=0.1)
