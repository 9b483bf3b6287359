"""The steps from what the reader gives to finished line integrals. Start with `base.Step`."""

from napari_doublemodel.prepare.steps.air import AirLevel
from napari_doublemodel.prepare.steps.base import Step
from napari_doublemodel.prepare.steps.hardening import BeamHardening
from napari_doublemodel.prepare.steps.logarithm import DeadRows, Logarithm
from napari_doublemodel.prepare.steps.phase import PhaseRetrieval
from napari_doublemodel.prepare.steps.shifts import SidewaysShifts, VerticalShifts
from napari_doublemodel.prepare.steps.spikes import Spikes
from napari_doublemodel.prepare.steps.stripes import Stripes
from napari_doublemodel.prepare.steps.thinning import Thinning
from napari_doublemodel.prepare.steps.upright import Upright

STEPS: tuple[type[Step], ...] = (
    Logarithm,
    AirLevel,
    Spikes,
    Stripes,
    DeadRows,
    VerticalShifts,
    SidewaysShifts,
    PhaseRetrieval,
    BeamHardening,
    Upright,
    Thinning,
)
"""In the order in which they are applied. What belongs to the detector's pixels comes before anything moves them."""
