"""Simulated porous samples and their scans. ASTRA projects them from a grid that is four times as fine.

The constants of `quantify` were set on the kinds in `TUNED_ON`. Those in `HELD_OUT` played no part in that.
"""

import astra
import numpy as np
from scipy import ndimage
from scipy.spatial import cKDTree

from napari_doublemodel import Geometry, Scan

SIZE = 192
FINE = 4
Y, X = (np.indices((SIZE * FINE,) * 2) + 0.5) / FINE - SIZE / 2
POINTS = np.column_stack([Y.ravel(), X.ravel()])


def _seeds(random, spacing_px):
    return random.uniform(-SIZE / 2, SIZE / 2, (round((SIZE / spacing_px) ** 2), 2))


def _field(random, sigma_px):
    field = ndimage.gaussian_filter(random.standard_normal((SIZE * 2,) * 2), np.multiply(sigma_px, 2))
    return ndimage.zoom(field / field.std(), FINE / 2, order=1)


# Each gives its solid, for pores of about `scale` pixels.
def round_pores(random, scale):
    seeds = _seeds(random, scale * random.uniform(1.6, 2.8))
    distances, nearest = cKDTree(seeds).query(POINTS)
    return (distances > (scale / 2 * random.uniform(0.8, 1.4, len(seeds)))[nearest]).reshape(X.shape)


def cell_foam(random, scale):
    distances, _ = cKDTree(_seeds(random, 1.6 * scale)).query(POINTS, 2)
    return (np.diff(distances) < scale * random.uniform(0.25, 0.5)).reshape(X.shape)


def random_bone(random, scale):
    return np.abs(_field(random, 0.6 * scale)) < random.uniform(0.3, 0.6)


def sandstone(random, scale):
    seeds = _seeds(random, 1.3 * scale)
    distances, nearest = cKDTree(seeds).query(POINTS, 3)
    radii = scale * random.uniform(0.75, 1.15, len(seeds))
    return (distances + 0.06 * scale * _field(random, 1.5).reshape(-1, 1) < radii[nearest]).any(axis=1).reshape(X.shape)


def vuggy_rock(random, scale):
    return _field(random, 0.4 * scale) + 0.7 * _field(random, scale) < random.uniform(0.9, 1.7)


def bubble_foam(random, scale):
    pitch = 1.7 * scale
    rows, columns = np.mgrid[-SIZE // 2 : SIZE // 2 : 0.87 * pitch, -SIZE // 2 : SIZE // 2 : pitch]
    columns = columns + pitch / 2 * (np.arange(len(rows)) % 2)[:, None]
    seeds = np.column_stack([rows.ravel(), columns.ravel()]) + random.normal(0, 0.06 * pitch, (rows.size, 2))
    distances, nearest = cKDTree(seeds).query(POINTS)
    return (distances > pitch * random.uniform(0.36, 0.46, len(seeds))[nearest]).reshape(X.shape)


def strutted_bone(random, scale):
    struts = _field(random, (0.8 * scale, 0.3 * scale)) > random.uniform(0.2, 0.7)
    return struts | (_field(random, (0.25 * scale, scale)) > 1.3)


TUNED_ON = (round_pores, cell_foam, random_bone)
HELD_OUT = (sandstone, vuggy_rock, bubble_foam, strutted_bone)


def outline(random):
    """A disc, an ellipse, or a square with round corners."""
    power, squash = ((2, 1), (2, 0.75), (5, 1))[random.integers(3)]
    radius = SIZE * (0.43 if power == 2 else 0.35)
    return np.abs(X / radius) ** power + np.abs(Y / radius / squash) ** power < 1


def case(kind, seed, n_views, scale, noise):
    """A scan with detector blur, and the true porosity in percent. `noise` is relative to the mean line integral."""
    random = np.random.default_rng(seed)
    inside = outline(random)
    solid = kind(random, scale) & inside
    angles_deg = np.arange(n_views) * 180 / n_views
    rays = astra.create_proj_geom("parallel", 2.0, SIZE * FINE // 2, np.deg2rad(angles_deg))
    projector = astra.create_projector("linear", rays, astra.create_vol_geom(*X.shape))
    number, views = astra.create_sino(solid.astype(np.float32) * 0.015 / FINE, projector)
    astra.data2d.delete(number)
    astra.projector.delete(projector)
    views = (
        ndimage.gaussian_filter1d(views, 2 * random.uniform(0.4, 0.9), axis=1).reshape(n_views, SIZE, 2).mean(axis=2)
    )
    views = random.normal(views, noise * views[views > 0.01].mean())
    return Scan(views, Geometry(angles_deg, SIZE)), 100 * (1 - solid.sum() / inside.sum())
