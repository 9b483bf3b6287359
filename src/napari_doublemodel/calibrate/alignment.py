"""Finding where each view belongs, when the views jump or drift.

*Projection matching* repeats three steps: reconstruct an image, project it, and shift each measured view to where it
best matches its projection. For a view m, its projection p and the slope p' along the detector, the shift is

    sum p' (p - m) / sum p'².

Source: Gürsoy and others, "Rapid alignment of nanotomography data using joint iterative reconstruction and
reprojection", doi:10.1038/s41598-017-12141-9, as described in Savu's guide to its iterative plugins.
"""

from dataclasses import replace

import numpy as np
from scipy.ndimage import binary_dilation

from napari_doublemodel.base.arrays import F32, F64
from napari_doublemodel.base.jobs import Job, Progress
from napari_doublemodel.calibrate.coarse_fit import CoarseFit, FitResult
from napari_doublemodel.calibrate.pose import Pose
from napari_doublemodel.calibrate.refine import fits_as_well, helps, refine
from napari_doublemodel.preprocess.noise import MIN_SNR, noise_sigma

WOBBLE = ["wobble_x", "wobble_y"]
# The rounds of matching that Anderson acceleration mixes.
_MIXED_ROUNDS = 5


def fourier_basis(angles_deg: F64, harmonics: int) -> F64:
    """[view, function]: a constant, and the cosines and sines of the angle up to that multiple."""
    angles_rad = np.deg2rad(angles_deg)[:, None] * np.arange(1, harmonics + 1)
    return np.hstack([np.ones((len(angles_rad), 1)), np.cos(angles_rad), np.sin(angles_rad)])


def centres_of_mass(sinogram: F32) -> F64 | None:
    """The column of each view's centre of mass, or None where some view has no mass."""
    ever_shaded = sinogram.max(axis=0) > MIN_SNR * noise_sigma(sinogram)
    shadow = np.where(binary_dilation(ever_shaded), sinogram, 0)
    mass = shadow.sum(axis=1, dtype=np.float64)
    if not mass.min() > 0:
        return None
    return np.asarray((shadow * np.arange(sinogram.shape[1])).sum(axis=1, dtype=np.float64) / mass)


def centre_of_mass_jumps(sinogram: F32, pose: Pose) -> F64:
    """How far each view's centre of mass lies from a smooth curve, as a pose's `shifts`."""
    shifts = np.zeros((len(sinogram), 2))
    centres = centres_of_mass(sinogram)
    if centres is not None and len(sinogram) >= 16:
        # It is a sinusoid in a parallel beam. A fan and a hardened beam add a little of the next two harmonics.
        basis = fourier_basis(pose.scaled_angles_deg, 3 if pose.inverse_distance else 1)
        shifts[:, 1] = centres - basis @ np.linalg.lstsq(basis, centres, rcond=1e-6)[0]
    return shifts


def _matching_moves(fit: CoarseFit, result: FitResult) -> F64:
    """[view, (rows, columns)]: the move that brings each view nearest to the image's, by one cell at most."""
    predicted, measured = fit.predicted_and_measured(result)
    difference = predicted - measured
    difference -= difference.mean(axis=(1, 2), keepdims=True)
    moves = np.zeros((len(difference), 2))
    for axis, cell in enumerate((fit.detector.cell_height, fit.detector.cell_width)):
        if difference.shape[axis + 1] == 1:
            continue
        slope = np.gradient(predicted, axis=axis + 1)
        power = np.square(slope).sum(axis=(1, 2))
        move = (slope * difference).sum(axis=(1, 2)) / (power + 0.02 * power.mean() + 1e-30)
        moves[:, axis] = np.clip(move, -1, 1) * cell
    return moves


def _with_shifts(pose: Pose, shifts: F64) -> Pose:
    """The pose with these shifts, less what matching cannot show.

    A constant sideways shift is the axis's offset. A sinusoid, or a constant vertical shift, is the object's place.
    """
    basis = fourier_basis(pose.scaled_angles_deg, 1)
    sinusoid = np.linalg.lstsq(basis, shifts[:, 1], rcond=0.02)[0]  # a short arc cannot tell its terms apart
    own = shifts - np.column_stack([np.full(len(shifts), shifts[:, 0].mean()), basis @ sinusoid])
    return replace(pose, shifts=own, axis_column=pose.axis_column + sinusoid[0])


def match_projections(fit: CoarseFit, start: FitResult, rounds: int = 8) -> Job[FitResult]:
    """The best fit with shifted views.

    The image absorbs most of a slow drift, which would come out only little by little. Anderson acceleration (see
    `solve.anderson`) speeds that up.
    """
    best = result = start
    shifts = np.zeros((len(start.pose.angles_deg), 2)) if start.pose.shifts is None else start.pose.shifts
    moves = []
    moved_shifts = []
    for count in range(rounds):
        yield Progress("Matching the views")
        moves.append(_matching_moves(fit, result).ravel())
        moved_shifts.append(shifts.ravel() + moves[-1])
        shifts = moved_shifts[-1]
        if count > 0:
            weights = np.linalg.lstsq(np.diff(moves[-_MIXED_ROUNDS:], axis=0).T, moves[-1], rcond=1e-3)[0]
            shifts = shifts - weights @ np.diff(moved_shifts[-_MIXED_ROUNDS:], axis=0)
        result = fit.solve(_with_shifts(start.pose, shifts.reshape(-1, 2)))
        if result.misfit < best.misfit or best.pose.shifts is None:
            best = result
        if count == 0 and start.pose.shifts is None and fits_as_well(result.misfit, start.misfit):
            break  # the views were in line already
    return best


def find_shifts(sinogram: F32, pose: Pose, object_width: float) -> Job[F64]:
    """How far each view lies sideways from its place, in columns, to about a tenth of one."""
    for fineness in (1, 2 if sinogram.shape[1] < 400 else 3):
        fit = CoarseFit(sinogram, object_width, fineness)
        best = yield from match_projections(fit, fit.solve(pose), 10)
        if pose.inverse_distance:
            with_wobble = (yield from refine(fit, best, WOBBLE)).result
            if helps(best.misfit, with_wobble.misfit):
                best = yield from match_projections(fit, with_wobble, 4)
        pose = best.pose
    assert pose.shifts is not None
    return pose.shifts[:, 1] + pose.wobble
