"""Findings that tell what was decided about the readings and the field."""

from collections.abc import Iterator

import numpy as np

from napari_doublemodel.prepare.preparation import Preparation
from napari_doublemodel.prepare.readings.air import Air
from napari_doublemodel.scan.findings import Finding
from napari_doublemodel.scan.geometry import unbinned
from napari_doublemodel.scan.numbers import in_words, numbers_text, parse_numbers

NOTABLE_AIR = 0.04
"""Sound scans have air a little off zero, which is mended with only a note. This is a share of the deepest shadow."""
_BAD_VIEWS = {
    "dark": "no beam",
    "blank": "no object",
    "stuck": "the view before again, as if the stage had stuck",
    "foreign": "something that the other views contradict",
}


def air_reads(air: Air) -> str:
    assert air.seen is not None
    low, middle, high = np.percentile(air.seen, [2, 50, 98])
    return f"{middle:.2g}" if high - low < abs(middle) / 3 else f"from {low:.2g} to {high:.2g}"


def zingers_hit(count: int) -> str:
    return f"{count} pixel{'s were' if count > 1 else ' was'} hit by stray photons (zingers)"


def _left_out(ready: Preparation) -> Iterator[Finding]:
    options = ready.options
    bad = ready.bad_views
    border = ready.values.border
    if bad:
        groups = {words: [view for view in bad if bad[view] == why] for why, words in _BAD_VIEWS.items()}
        what = "; ".join(
            f"{in_words('view', views)} show{'s' * (len(views) == 1)} {words}"
            for words, views in groups.items()
            if views
        )
        fate = "In the image, that makes streaks." if np.isin(list(bad), ready.views).any() else "That was left out."
        skipped = numbers_text(sorted({*bad, *parse_numbers(options.skip_views)}))
        yield Finding(
            "bad-views", f"V{what[1:]}, counting from 0. {fate}", ("--skip-views", skipped), tuple(sorted(bad))
        )
    if border:
        lit = sorted(set(range(ready.geometry.n_bins)) - set(border))
        fate = "It was left out." if options.repair else "It makes a bright rim."
        message = f"The detector has a dark border, {in_words('column', border)}, as a collimator leaves it. {fate}"
        yield Finding("border", message, ("--columns", f"{lit[0]}:{lit[-1] + 1}"), columns=border)


def _field(ready: Preparation) -> Iterator[Finding]:
    geometry = ready.geometry
    if geometry.field_px:
        near_px = (geometry.shape[1] / 2 - abs(unbinned(geometry).offset_px)) * geometry.binning
        yield Finding(
            "half-acquisition",
            f"The axis is {near_px:.0f} pixels from the detector's edge, and each view shows part of the object "
            f"(a half acquisition). The grid was widened to {geometry.field_px:.0f} pixels.",
        )
    if geometry.object_px:
        advice = " What the open beam reads is a guess: give that level, or the flats (--flats)." * (
            ready.air.source == "guess"
        )
        yield Finding(
            "truncation",
            "The object is wider than the detector. It is solved on a wider grid, and only the measured field is "
            f"shown and scored. Edges there are right, but the absolute level is uncertain.{advice}",
        )


def of_readings(ready: Preparation) -> list[Finding]:
    found = list(_left_out(ready))
    air = ready.air
    zingers = ready.zingers
    if ready.values.saturated:
        message = (
            f"{ready.values.saturated:.0%} of the pixels read the detector's maximum (saturation), which hides how "
            "bright the open beam is. Thin parts vanish and the rest reads too low. Scan again with less exposure."
        )
        found.append(Finding("saturation", message))
    if zingers.notable and ready.options.repair:
        found.append(Finding("zingers", f"{zingers_hit(zingers.count)}, and repaired from the pixels beside them."))
    elif zingers.notable:
        found.append(
            Finding("zingers", f"{zingers_hit(zingers.count)}. Each draws a line across the image.", ("--repair",))
        )
    if air.off >= NOTABLE_AIR and air.source == "edges":
        found.append(Finding("air-level", f"Air read {air_reads(air)} rather than zero, so each view was levelled."))
    elif air.off >= NOTABLE_AIR:
        message = f"Air reads {air_reads(air)} rather than zero, which puts a halo around the object."
        found.append(Finding("air-level", message, ("--air",)))
    return [*found, *_field(ready)]
