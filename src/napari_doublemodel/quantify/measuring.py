"""Measuring a result, the same for the window, the command line and Python."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from napari_doublemodel.base.arrays import Array
from napari_doublemodel.base.errors import InputError
from napari_doublemodel.base.jobs import Job, finish, progress_listener
from napari_doublemodel.choose.loop import Loop
from napari_doublemodel.choose.records import Result
from napari_doublemodel.opening import read_mask
from napari_doublemodel.quantify.analysis import Analysis, analyse
from napari_doublemodel.quantify.blocks import Others, others_of_run, others_of_volume
from napari_doublemodel.quantify.report import MEASURE_FILES, measure_record, pore_table, save_analysis
from napari_doublemodel.quantify.segmentation import Segmentation, segment
from napari_doublemodel.quantify.surface import check_surface, surface_job
from napari_doublemodel.result.reconstruction import Reconstruction, of_run
from napari_doublemodel.save.folders import check_folder
from napari_doublemodel.save.run import load_run
from napari_doublemodel.save.suffixes import require_suffix
from napari_doublemodel.scan.raw import RawScan
from napari_doublemodel.volume.outcome import Volume, array_of, folder_of
from napari_doublemodel.volume.reading import open_result
from napari_doublemodel.volume.store import Store


@dataclass(eq=False)
class Subject:
    """A result, and the way back to its scan. It keeps its other reconstructions for the next threshold."""

    voxels: Reconstruction
    run: Result | None = None
    store: Store | None = None
    raw: RawScan | None = None
    """A volume's scan, where that is open already."""
    loop: Loop | None = None
    _others: list[Others] | None = None
    _why_none: str = ""

    @classmethod
    def at(cls, path: Path) -> "Subject":
        """A volume or a saved run."""
        voxels = open_result(path)
        return cls(voxels, store=Store(path)) if Store(path).exists() else cls(voxels, load_run(path))

    def _find_others(self, segmentation: Segmentation) -> Job[list[Others]]:
        if self.run is not None:
            return (yield from others_of_run(self.run, self.loop))
        assert self.store is not None
        try:
            return (yield from others_of_volume(self.store, segmentation, self.raw))
        except InputError as why:
            self._why_none = str(why).rstrip(".")
            return []

    def analysed(self, segmentation: Segmentation) -> Job[Analysis]:
        if self._others is None:
            self._others = yield from self._find_others(segmentation)
        return (yield from analyse(segmentation, self._others, self._why_none))


def with_voxel_size(analysis: Analysis, voxel_mm: float | None) -> Analysis:
    """Its lengths in mm, for a scan that had no pitch. The greys stay per detector pixel."""
    if voxel_mm is None:
        return analysis
    own = analysis.segmentation.voxels
    placement = own.with_voxel_size(voxel_mm).placement
    factor = voxel_mm / own.placement.voxel[1]
    pores = replace(analysis.pores, placement=placement, places=factor * analysis.pores.places)
    return replace(analysis, pores=pores, least_trusted=factor * analysis.least_trusted)


@dataclass(frozen=True)
class Asked:
    """What is to be measured and written."""

    threshold: float | None = None
    region: Array | Path | None = None
    out: Path | None = None
    mesh: Path | None = None
    voxel_size_mm: float | None = None
    overwrite: bool = False


def measure_job(subject: Subject, asked: Asked) -> Job[Analysis]:
    """What cannot be written is refused before the work."""
    voxels = subject.voxels
    sources = [asked.region] if isinstance(asked.region, Path) else []
    if asked.threshold is not None and not np.isfinite(asked.threshold):
        raise InputError(f"The threshold (--threshold) cannot be {asked.threshold}. Give an attenuation.")
    if asked.voxel_size_mm is not None and not 0 < asked.voxel_size_mm < np.inf:
        raise InputError(f"The voxel size (--voxel-size) cannot be {asked.voxel_size_mm}. Give a positive length.")
    in_mm = voxels if asked.voxel_size_mm is None else voxels.with_voxel_size(asked.voxel_size_mm)
    if asked.out is not None:
        require_suffix(asked.out, (), "a folder of measurements")
        check_folder(asked.out, MEASURE_FILES, asked.overwrite, [*sources, *voxels.sources])
    if asked.mesh is not None:
        check_surface(asked.mesh, in_mm, overwrite=asked.overwrite)

    region = read_mask(asked.region) if isinstance(asked.region, Path) else asked.region
    segmentation = yield from segment(voxels, region, asked.threshold)
    analysis = with_voxel_size((yield from subject.analysed(segmentation)), asked.voxel_size_mm)
    if asked.out is not None:
        save_analysis(analysis, asked.out, asked.overwrite, sources)
    if asked.mesh is not None:
        yield from surface_job(segmentation, in_mm, asked.mesh, overwrite=asked.overwrite)
    return analysis


def measure(
    result: Result | Volume | str | PathLike[str],
    *,
    threshold: float | None = None,
    region: Array | str | PathLike[str] | None = None,
    out: str | PathLike[str] | None = None,
    mesh: str | PathLike[str] | None = None,
    voxel_size_mm: float | None = None,
    overwrite: bool = False,
    on_progress: Callable[[str, float | None], None] | None = None,
) -> dict[str, Any]:
    """Measure the porosity and the pores of a slice, a zoom or a volume, with the range that they can be trusted to.

    The range comes from three rules for the threshold, from half and twice the alpha, and from the twins.

    Parameters
    ----------
    result
        What `choose_alpha` or `reconstruct_volume` returned, or the folder that it was saved in.
    threshold
        The attenuation from which on a voxel is solid. By default one is proposed.
    region
        An array [y, x] or [z, y, x] of the result's shape, or its file. What is not zero is measured. By default it is
        the sample's outer envelope.
    out
        A folder for ``measure.json``, ``pores.csv`` and a figure.
    mesh
        A name that ends in .stl or .ply, for the surface of a volume's solid, in mm.
    voxel_size_mm
        For a scan without a pitch: the width of one voxel of this result.
    overwrite
        Whether an earlier measurement or surface may be replaced.
    on_progress
        Called often with what is being done and, where it is known, the share of that which is finished.

    Returns
    -------
    dict
        What ``measure.json`` holds. ``porosity_percent`` and ``solid_percent`` each have ``value``, ``low`` and
        ``high``. ``message`` says it in words, and ``warnings`` lists what may spoil it. ``pores`` has the columns of
        ``pores.csv`` as arrays.

    Raises
    ------
    InputError
        If the region is empty, or does not hold two phases.

    Examples
    --------
    A tube, whose hole takes a quarter of it:

    >>> np.save("tube.npy", rod[:, 0] - 0.04 * np.sqrt(np.maximum(0, 4**2 - ((np.arange(48) - 23.5) * 0.5) ** 2)))
    >>> result = choose_alpha(open_scan("tube.npy", ScanOptions(angles="0:4", pitch_mm=0.5)), Settings(target="auto"))
    >>> porosity = measure(result)["porosity_percent"]
    >>> 22 < porosity["low"] <= porosity["value"] <= porosity["high"] < 28
    True
    """

    def path_of(name: str | PathLike[str] | None) -> Path | None:
        return None if name is None else Path(name).expanduser()

    if isinstance(result, Result):
        subject = Subject(of_run(result), result)
    elif isinstance(result, Volume):
        subject = replace(Subject.at(folder_of(result)), raw=array_of(result))
    else:
        subject = Subject.at(Path(result).expanduser())
    mask = path_of(region) if isinstance(region, str | PathLike) else region
    asked = Asked(threshold, mask, path_of(out), path_of(mesh), voxel_size_mm, overwrite)
    analysis = finish(measure_job(subject, asked), progress_listener(on_progress))
    return {**measure_record(analysis), "pores": pore_table(analysis)}
