"""Views that jump or drift: finding where each belongs, and moving it there."""

from dataclasses import replace

import numpy as np
from scipy import fft

from napari_doublemodel.base.arrays import F32, F64
from napari_doublemodel.base.jobs import Job, Progress
from napari_doublemodel.prepare.evidence.fit import Fit, Fitted, Pose
from napari_doublemodel.prepare.evidence.noise import LEAST_SIGNAL, noise_sigma
from napari_doublemodel.prepare.evidence.trial import as_well, helps, refine
from napari_doublemodel.prepare.geometry.detector import taps

SWAY = ["sway_x", "sway_y"]


def _waves(pose: Pose, count: int) -> F64:
    angles_rad = np.deg2rad(pose.angles_deg * pose.stretch)[:, None] * np.arange(1, count + 1)
    return np.hstack([np.ones((len(angles_rad), 1)), np.cos(angles_rad), np.sin(angles_rad)])


def centres_of_mass(sinogram: F32) -> F64 | None:
    shadow = np.convolve(sinogram.max(axis=0) > LEAST_SIGNAL * noise_sigma(sinogram), np.ones(3), "same") > 0
    mass = (sinogram * shadow).sum(axis=1, dtype=np.float64)
    return (sinogram * shadow * np.arange(shadow.size)).sum(axis=1, dtype=np.float64) / mass if mass.min() > 0 else None


def jumps(sinogram: F32, pose: Pose) -> F64:
    """How far each view's centre of mass lies from a smooth curve, as a pose's `shifts`."""
    shifts = np.zeros((len(sinogram), 2))
    centres = centres_of_mass(sinogram)
    if centres is not None and len(sinogram) >= 16:
        # One wave to the turn in a parallel beam; a fan and a hardened beam add a little of the next two.
        curve = _waves(pose, 3 if pose.convergence else 1)
        shifts[:, 1] = centres - curve @ np.linalg.lstsq(curve, centres, rcond=1e-6)[0]
    return shifts


def aligned(fit: Fit, start: Fitted, rounds: int = 8) -> Job[Fitted]:
    """Projection matching: each view goes to where the image of them all says that it belongs.

    The image absorbs most of a slow drift, which would come out only by and by; Anderson's mixing hastens that.
    """
    best = fitted = start
    waves = _waves(start.pose, 1)
    tried = []
    moves = []
    shifts = np.zeros((len(waves), 2)) if start.pose.shifts is None else start.pose.shifts
    for count in range(rounds):
        yield Progress("Matching the views")
        moves.append(fit.moves(fitted).ravel())
        tried.append(shifts.ravel() + moves[-1])
        mix = np.linalg.lstsq(np.diff(moves[-5:], axis=0).T, moves[-1], rcond=1e-3)[0] if count else np.zeros(0)
        shifts = (tried[-1] - mix @ np.diff(tried[-5:], axis=0)).reshape(-1, 2)
        # A constant is the axis's offset, and one wave to the turn is the object's place, which matching cannot show.
        unseen = np.linalg.lstsq(waves, shifts[:, 1], rcond=0.02)[0]  # a short arc cannot tell them apart
        own = shifts - np.column_stack([np.full(len(shifts), shifts[:, 0].mean()), waves @ unseen])
        fitted = fit.solve(replace(start.pose, shifts=own, column=start.pose.column + unseen[0]))
        best = fitted if fitted.misfit < best.misfit or best.pose.shifts is None else best
        if not count and start.pose.shifts is None and as_well(fitted.misfit, start.misfit):
            break
    return best


def find_shifts(sinogram: F32, pose: Pose, width: float) -> Job[F64]:
    """How far each view lies sideways from its place, in columns, to about a tenth of one."""
    for finer in (1, 2 if sinogram.shape[1] < 400 else 3):
        fit = Fit(sinogram, width, finer)
        best = yield from aligned(fit, fit.solve(pose), 10)
        if pose.convergence and helps(best.misfit, (swayed := (yield from refine(fit, best, SWAY)).fitted).misfit):
            best = yield from aligned(fit, swayed, 4)
        pose = best.pose
    assert pose.shifts is not None
    return pose.shifts[:, 1] + pose.sway


def shifted(sinogram: F32, shifts: F64) -> F32:
    """Each view moved toward column 0 by its shift. Done on the spectrum, that does not blur it."""
    pad = int(np.abs(shifts).max()) + 8
    wide = np.pad(sinogram, ((0, 0), (pad, pad)), "edge")
    mirrored = np.hstack([wide, wide[:, ::-1]])
    turns = np.exp(2j * np.pi * shifts[:, None] * fft.rfftfreq(mirrored.shape[1])).astype(np.complex64)
    return np.ascontiguousarray(fft.irfft(fft.rfft(mirrored) * turns)[:, pad : pad + sinogram.shape[1]], np.float32)


def lift(block: F32, rises: F64) -> None:
    """Move each view of [row, view, column] toward row 0 by its rise, in place."""
    for view, rise in zip(block.swapaxes(0, 1), rises, strict=True):
        rows, weights = taps(np.arange(len(view)) + rise, len(view))
        view[:] = (view[rows] * weights[..., None]).sum(axis=1)
