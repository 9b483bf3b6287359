"""The reference images of a scan of intensities: *flats* with nothing in the beam, and *darks* with no beam."""

from dataclasses import replace
from typing import Literal

import numpy as np

from napari_doublemodel.base.arrays import F32
from napari_doublemodel.base.errors import InputError
from napari_doublemodel.base.jobs import Job, Progress
from napari_doublemodel.preprocess.noise import white_sigma
from napari_doublemodel.scan.raw import Sliceable
from napari_doublemodel.source.reader import RowReader

References = Literal["none", "flats", "darks", "both", "white level", "signed", "dark flats", "flats again"]
"""What the intensities are corrected with. "signed" counts start at -32768, and "dark flats" could not be used.
With "flats again", the views seem to have been corrected before."""
# The flat's pattern counts if it is so many times one view's noise, and if dividing by it multiplies that of the views.
_CLEAR_PATTERN = 2


def mean_frame(frames: Sliceable | None, shape: tuple[int, int]) -> Job[F32 | None]:
    """The mean of some frames, as [1, row, column]."""
    if frames is None:
        return None
    if tuple(frames.shape[1:]) != shape:
        raise InputError(
            f"The flats or darks have shape {frames.shape}, which does not match the views. "
            "Check the axis order, or turn the correction off (--no-flat-field)."
        )
    total = np.zeros((1, *shape))
    for index in range(frames.shape[0]):
        yield Progress("Averaging flats and darks", index / frames.shape[0])
        total += frames[index : index + 1, :, :]
    return (total / frames.shape[0]).astype(np.float32)


def _lacks_pattern_of(open_beam: F32, intensities: F32) -> bool:
    """Whether a row's views [view, column] lack the pattern of the pixels that its flat has, as corrected ones do."""
    with np.errstate(all="ignore"):
        views, flat = np.log(intensities), np.log(open_beam)
    usable = np.isfinite(views).all(axis=0) & np.isfinite(flat)
    if usable.sum() < 16 or len(views) < 16:
        return False
    mean, flat = views[:, usable].mean(axis=0), flat[usable]
    noise = white_sigma((views[:, usable] - mean).T)
    return white_sigma(flat) > _CLEAR_PATTERN * noise > 0 and white_sigma(mean - flat) > _CLEAR_PATTERN * white_sigma(
        mean
    )


def with_references(reader: RowReader, row: int, intensities: F32, columns: range) -> tuple[RowReader, References]:
    """The reader with the references of its layout, which must be means already.

    `intensities` are these `columns` of one `row` of the scan.
    """
    raw = reader.layout.raw
    shape = reader.layout.frame_shape
    flat, dark = (None if frames is None else np.asarray(frames[0]) for frames in (raw.flats, raw.darks))
    used: References = "none" if dark is None else "darks"
    signed_zero = np.iinfo(np.int16).min
    if dark is None and signed_zero <= np.percentile(np.nan_to_num(intensities), 5) < signed_zero / 16:
        dark = np.broadcast_to(np.float32(signed_zero), shape)
        used = "signed"

    if flat is not None:
        open_beam = flat if dark is None else flat - dark
        if np.mean(open_beam[:, reader.columns] > 0) <= 0.5:
            return reader, "dark flats"
        reader = replace(reader, dark=dark, open_beam=np.where(open_beam > 0, open_beam, np.nan))
        if not raw.is_corrected and _lacks_pattern_of(open_beam[row, columns], intensities):
            return reader, "flats again"
        return reader, "flats" if dark is None else "both"
    if raw.white_level:
        return replace(reader, open_beam=np.broadcast_to(np.float32(raw.white_level), shape)), "white level"
    return replace(reader, dark=dark), used
