"""How well "What can I still see?" foretells the contrast that real inserts keep.

The real inserts are discs at random places, and their projections are worked out by formula.
"""

import numpy as np
from common import hardware, table
from scipy.ndimage import distance_transform_edt

from napari_doublemodel import Geometry, Scan, Settings, choose_alpha
from napari_doublemodel.base.jobs import finish
from napari_doublemodel.choose.detail import CONTRASTS, measure_detail
from napari_doublemodel.choose.iterative_twins import IterativeTwins

SIZE = 192
WATER = [(0j, 88, 1.0)]


def scan_of(discs, n_views, noise, random):
    """Each disc is a centre x + iy, a radius in pixels and a value."""
    geometry = Geometry(np.arange(n_views) * 180 / n_views, SIZE)
    along = np.exp(-1j * np.deg2rad(geometry.angles_deg))[:, None]
    rays = (np.arange(4 * SIZE) + 0.5) / 4 - SIZE / 2
    chords = sum(value * 2 * np.sqrt(np.maximum(0, r**2 - ((at * along).real - rays) ** 2)) for at, r, value in discs)
    views = 0.01 * chords.reshape(n_views, SIZE, 4).mean(axis=2)
    return Scan(random.normal(views, noise), geometry)


def really_kept(image, discs):
    axis = (np.arange(4 * SIZE) + 0.5) / 4 - SIZE / 2
    fine = sum(value * (np.abs(axis - 1j * axis[:, None] - at) < r) for at, r, value in discs)
    added = 0.01 * fine.reshape(SIZE, 4, SIZE, 4).mean(axis=(1, 3))
    away_px = distance_transform_edt(added == 0)
    return np.sum((image - image[(away_px > 0) & (away_px <= 3)].mean()) * added) / np.sum(added**2)


def rows():
    random = np.random.default_rng(2027)
    for regularizer in ("tv", "learned", "tikhonov-gradient"):
        errors = []
        for n_views, noise in ((40, 0.01), (90, 0.02), (180, 0.05)):
            scan = scan_of(WATER, n_views, noise, random)
            result = choose_alpha(scan, Settings(regularizer=regularizer, target="auto"))
            settings = Settings(regularizer=regularizer, alpha=result.alpha)
            detail = finish(measure_detail(IterativeTwins(scan, settings), result.alpha))
            for (row, column), foretold in np.ndenumerate(detail.kept):
                places = random.uniform(40, 65, 8) * np.exp(2j * np.pi * (np.arange(8) + random.random()) / 8)
                inserts = [(at, detail.diameters[column] / 2, CONTRASTS[row]) for at in places]
                image = choose_alpha(scan_of(WATER + inserts, n_views, noise, random), settings).reconstruction
                errors.append(100 * (foretold - really_kept(image, inserts)))
        yield [
            regularizer,
            f"{np.mean(errors):+.0f}",
            f"{np.median(np.abs(errors)):.0f}",
            f"{np.abs(errors).max():.0f}",
        ]


print(hardware())
table(["foretold less real, in points of a hundred", "mean", "median size", "largest"], rows())
