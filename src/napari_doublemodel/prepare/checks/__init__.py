"""The checks that become findings. They need only the data, so every command gives the same ones."""

from napari_doublemodel.prepare.checks import geometry as of_geometry
from napari_doublemodel.prepare.checks import signal
from napari_doublemodel.prepare.checks.subject import Subject
from napari_doublemodel.scan.findings import Finding

__all__ = ["Subject", "examine"]

# A row whose shadow is less than this many times its noise is air, and shows no trouble.
_LEAST_SIGNAL = 4.0


def examine(subject: Subject, leaning: Finding | None = None) -> list[Finding]:
    """A wrong geometry mimics other troubles, so those are looked for only once it is right."""
    if not subject.peak > _LEAST_SIGNAL * subject.noise:
        return []
    if wrong := of_geometry.wrong_geometry(subject):
        return [wrong]
    rings, starved, misaligned = signal.rings(subject), signal.starved_rays(subject), signal.misaligned_views(subject)
    found = [leaning, rings, starved, misaligned]
    if not (starved or misaligned):
        found.append(signal.cupping(subject))
    if not any(found):
        found.append(of_geometry.unexplained(subject))
    return [each for each in (*found, of_geometry.short_arc(subject)) if each]
