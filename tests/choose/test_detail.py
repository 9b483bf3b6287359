"""What alpha costs, against inserts that are really in the object."""

import csv
import re
from dataclasses import replace

import numpy as np
import pytest
from scipy.ndimage import distance_transform_edt
from support import CONE, PARALLEL, cone_integrals, cone_truth, distance, line_integrals, prepared, scan_of, truth

from napari_doublemodel import Settings, choose_alpha, load_run
from napari_doublemodel.base.jobs import finish
from napari_doublemodel.choose.detail import CONTRASTS, measure_detail
from napari_doublemodel.choose.iterative_twins import IterativeTwins
from napari_doublemodel.choose.records import grid_of
from napari_doublemodel.choose.removed import removed_image
from napari_doublemodel.choose.twins import FINAL

WATER = [(0, 0, 0.85, 0.02)]
RADIUS_MM = 24
PLACES = 0.5 * np.exp(2j * np.pi * (np.arange(8) + 0.3) / 8)


def inserts(diameter_mm, contrast):
    return [(at.real, at.imag, diameter_mm / 2 / RADIUS_MM, 0.02 * contrast) for at in PLACES]


def share_kept(image, added):
    """As a user would measure it, against a ring around each insert."""
    away_px = distance_transform_edt(added == 0)
    return np.sum((image - image[(away_px > 1) & (away_px < 4)].mean()) * added) / np.sum(added**2)


@pytest.mark.parametrize(("regularizer", "alpha"), [("tv", 0.04), ("tikhonov-gradient", 30)])
def test_the_share_that_is_kept_is_that_of_real_inserts(regularizer, alpha):
    settings = Settings(regularizer=regularizer, alpha=alpha)
    detail = finish(measure_detail(IterativeTwins(scan_of(discs=WATER), settings), alpha))
    assert (detail.diameters, detail.in_matter) == ((0.5, 1, 2, 4, 8), True)
    water = choose_alpha(scan_of(discs=WATER), settings).reconstruction  # with the same noise
    for row, column in ((2, 1), (1, 2), (0, 3), (1, 3)):
        real = inserts(detail.diameters[column], CONTRASTS[row])
        image = choose_alpha(scan_of(discs=WATER + real), settings).reconstruction
        kept = share_kept(image - water, truth(96, real))
        # A feature of two pixels depends much on the noise at its place.
        assert detail.kept[row, column] == pytest.approx(kept, abs=0.1 if column > 1 else 0.15)
    assert detail.kept[1, 0] < detail.kept[1, 2] < detail.kept[1, 3] < detail.kept[1, 4] < 1


def test_a_zoom_loses_what_the_whole_does_and_the_twins_are_left_alone():
    scan = scan_of(discs=WATER)
    whole = finish(measure_detail(IterativeTwins(scan, Settings()), 0.04))
    twins = IterativeTwins(scan, Settings(size=56, center="2,-3"))
    before = finish(twins.measure(0.04, FINAL)).image
    np.testing.assert_allclose(finish(measure_detail(twins, 0.04)).kept[:, 2:4], whole.kept[:, 2:4], atol=0.12)
    np.testing.assert_array_equal(finish(twins.measure(0.04, FINAL)).image, before)


@pytest.mark.slow
def test_in_3d_the_features_are_balls(rough_checks):
    def scan(balls):
        lengths = {"pitch_mm": 1, "source_origin_mm": 68, "source_detector_mm": 136}
        return prepared(cone_integrals(balls=balls, noise=0.01), CONE.angles_deg, mode="3d", offset_px=0, **lengths)

    water = [(0, 0, 0, 0.85, 0.02)]
    detail = finish(measure_detail(IterativeTwins(scan(water), Settings()), 0.02))
    real = [(at.real, at.imag, 0, detail.diameters[2] / 24, 0.002) for at in PLACES]
    image = choose_alpha(scan(water + real), Settings(alpha=0.02)).reconstruction
    kept = share_kept(image, cone_truth(balls=real)[23])
    assert 0.15 < kept < 0.85
    assert detail.kept[1, 2] == pytest.approx(kept, abs=0.15)


def test_a_thin_sample_is_measured_in_the_air_and_says_so():
    tube = [(0, 0, 0.7, 0.02), (0, 0, 0.64, -0.02)]
    detail = finish(measure_detail(IterativeTwins(scan_of(discs=tube), Settings()), 0.005))
    assert "in the air" in detail.sentence


def test_among_fine_struts_few_views_keep_less_than_many():
    random = np.random.default_rng(1)
    struts = [(x, y, 0.022, 0.05) for x, y in random.uniform(-0.55, 0.55, (260, 2))]
    details = []
    for n_views in (180, 20):
        geometry = replace(PARALLEL, angles_deg=np.arange(n_views) * 180 / n_views)
        details.append(finish(measure_detail(IterativeTwins(scan_of(geometry, struts, 0.005), Settings()), 0.002)))
    many, few = (each.kept_among_detail[1, 0] for each in details)
    assert few < 0.7 * many
    assert "Among the sample's own detail" in details[1].sentence


def test_what_was_removed_is_what_the_image_lacks():
    real = inserts(3, 0.3)
    result = choose_alpha(scan_of(replace(PARALLEL, offset_px=2), WATER + real, noise=0.002), Settings(alpha=0.4))
    removed = removed_image(result.misfit, result.scan.geometry, grid_of(result))
    inner = (slice(20, 76),) * 2
    assert distance(removed[inner], (truth(96, WATER + real) - result.reconstruction)[inner]) < 0.5


@pytest.mark.slow
def test_the_command_says_it_draws_it_and_owns_its_files(cli, tmp_path):
    np.save(tmp_path / "a.npy", line_integrals(discs=WATER, noise=0.02))
    words = ["run", tmp_path / "a.npy", "--angles", "0:2", "--pitch", 0.5, "--alpha", 0.04, "--out", tmp_path / "run"]
    status, text = cli(*words, "--detail", "--figure", tmp_path / "page.png")[:2]
    rows = list(csv.DictReader((tmp_path / "run/detail.csv").read_text().splitlines()))
    (kept,) = (float(row["kept"]) for row in rows if (row["diameter_mm"], row["contrast"]) == ("2.0", "0.1"))
    assert (status, len(rows), load_run(tmp_path / "run").alpha) == (0, 15, 0.04)
    assert re.search(rf"of 2 mm (with 10 % contrast )?keep about {5 * round(20 * kept)} %", text)
    assert (tmp_path / "run/detail.png").exists()
    assert cli(*words, "--overwrite")[0] == 0
    assert not (tmp_path / "run/detail.png").exists()  # it was another result's
