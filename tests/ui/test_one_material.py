"""From the finding of a short arc to a part of one material, and on to the next scan."""

from dataclasses import replace

import numpy as np
import pytest
from support import PARALLEL, line_integrals


@pytest.mark.slow
def test_one_button_assumes_one_material_marks_what_is_open_and_stays_with_its_scan(window):
    holes = [(x, y, 0.13, -0.03) for x in (-0.36, 0, 0.36) for y in (-0.36, 0, 0.36)]
    geometry = replace(PARALLEL, angles_deg=25 + np.arange(16))
    window.viewer.add_image(line_integrals(geometry, [(0.05, -0.03, 0.75, 0.03), *holes], noise=0.003))
    window.type(angles="25:1", pitch_mm=0.5, size=48, alpha=0.01)
    window.press(window.header.run)
    assert (window.result.settings.regularizer, window.dock.pointing.overlay.marks().open_places) == ("tv", ())

    (line,) = (each for each in window.panel.findings.lines if each.finding and each.finding.code == "short-arc")
    assert "one material" in line.remedy.text()
    window.press(line.remedy)
    assert window.result.settings.regularizer == "one-material"
    assert "undetermined" in [each.code for each in window.result.findings]
    marks = window.dock.pointing.overlay.marks()
    assert len(marks.open_places) > 0
    assert "orange lines" in marks.captions[0, 0]

    window.header.layer.value = window.viewer.add_image(line_integrals(noise=0.01))
    assert window.panel.settings.read().regularizer == "tv"
