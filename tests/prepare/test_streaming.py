"""Some rows of some views can be prepared alone, and come out as they do in the whole."""

from dataclasses import replace

import numpy as np
import pytest
from support import CONE, cone_integrals

from napari_doublemodel import ScanOptions
from napari_doublemodel.base.jobs import finish
from napari_doublemodel.prepare.decide import decide
from napari_doublemodel.scan.grid import GridRequest
from napari_doublemodel.scan.raw import RawScan
from napari_doublemodel.source.sample import Sample

OPTIONS = ScanOptions(pitch_mm=1, source_origin_mm=68, source_detector_mm=136, beam="cone", transpose=False)


@pytest.fixture(scope="module")
def counts():
    random = np.random.default_rng(0)
    views = cone_integrals(replace(CONE, angles_deg=np.arange(60) * 6.0), rows=32, tilt_deg=2)
    counts = random.poisson(20000 * np.exp(-views) * random.normal(1, 0.01, views.shape[1:]))
    counts[:, 12, 20] = 0
    counts[20, 14, 3] = counts[29, 11, 44] = 60000
    return counts


@pytest.mark.parametrize(
    "asked",
    [
        {},
        {"views": 40, "binning": 2, "hardening": 0.3},
        {"mode": "3d", "tilt_deg": 2.0, "slant_deg": 3.0, "stripes": True},
        {"mode": "3d", "align": True, "views": 45},
    ],
)
def test_a_part_is_what_the_whole_has_there_and_little_else_is_read(counts, asked, rough_checks):
    sample, options = Sample(), OPTIONS.replace(**asked)
    layout = finish(sample.lay_out(RawScan("test", counts, angle_steps_deg=(0, 6)), options))
    preparation, _ = finish(decide(sample, layout, 16, finish(sample.survey(layout)), options, GridRequest()))
    whole = finish(preparation.read(range(32))).transpose(2, 0, 1)
    lessons, sizes = finish(preparation.learn(range(10, 16))), []

    def read(views, rows):
        sizes.append((len(views), len(rows)))
        return preparation.from_file(views, rows)

    parts = [finish(preparation.read_part(range(k, k + 10), range(10, 16), lessons, read)) for k in (0, 10, 20, 30)]
    np.testing.assert_allclose(np.concatenate(parts, axis=1), whole[10:16, :40], atol=1e-5)
    assert (np.max(sizes, axis=0) <= (12, 14)).all()
