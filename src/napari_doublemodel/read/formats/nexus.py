"""NeXus: NXtomo, and files that keep its image_key but put the angles elsewhere."""

from pathlib import Path

import h5py
import numpy as np

from napari_doublemodel.base.arrays import Mask
from napari_doublemodel.base.errors import InputError
from napari_doublemodel.read.angle_list import ANGLE_NAME
from napari_doublemodel.read.hdf5_items import Items, attribute, dataset, energy_kev, first_length_mm, length_mm, number
from napari_doublemodel.read.lazy import Hdf5Array, flipped, splits_by_row
from napari_doublemodel.read.named_arrays import pick
from napari_doublemodel.read.others import helical
from napari_doublemodel.read.text import angle_unit, mm_per
from napari_doublemodel.read.wishes import Wishes
from napari_doublemodel.scan.raw import RawScan, Sliceable

_PROJECTION = 0
_FLAT = 1
_DARK = 2
_STILL_PX = 2.0
_ENERGIES = (
    "instrument/beam/incident_energy",
    "beam/incident_energy",
    "sample/beam/incident_energy",
    "instrument/monochromator/energy",
)


def _distinct(items: Items, names: list[str]) -> list[str]:
    """One name for each object; NeXus links most of them twice."""
    kept: list[str] = []
    for name in names:
        if not any(items[name] == items[other] for other in kept):
            kept.append(name)
    return kept


def detectors(items: Items) -> list[str]:
    """The frame stacks that have an image_key, or are an NXdetector's."""
    stacks = [name for name in items if name.endswith("/data") and not isinstance(items[name], h5py.Group)]
    keyed = [name for name in stacks if name.removesuffix("data") + "image_key" in items]
    typed = [
        name
        for name in stacks
        if attribute(items.get(name.removesuffix("/data")), "NX_class") == "NXdetector"
        and getattr(items[name], "ndim", 0) == 3
    ]
    found = keyed or typed
    # Beamlines list every monitor as a detector, often with a link that leads nowhere.
    found = [name for name in found if getattr(items[name], "ndim", 0) == 3] or found
    return _distinct(items, [name for name in found if "/instrument/" in name] or found)


def _angles_name(path: Path, items: Items, entry: str, detector: str, count: int, wishes: Wishes) -> str | None:
    fitting = [
        name
        for name, item in items.items()
        if name.startswith(entry + "/") and getattr(item, "shape", None) == (count,)
    ]
    named = [name for name in fitting if ANGLE_NAME.search(name.rsplit("/", 1)[1])]
    # A motor's measured positions are better than the ones it was sent to.
    measured = [name for name in named if not name.endswith("_set")]
    own = [name for name in measured if f"/{detector}/" in name]
    likely = [name for name in named if name.endswith("/sample/rotation_angle")] or own or measured or named
    likely = [
        name
        for k, name in enumerate(likely)
        if not any(np.array_equal(items[name], items[other]) for other in likely[:k])
    ]
    return pick(
        path,
        "list of angles",
        [] if wishes.has_angles else likely,
        wishes.angles_dataset,
        "angles_dataset",
        fitting,
    )


def _flips(items: Items, entry: str, detector: str, notes: list[str]) -> tuple[bool, bool]:
    """Whether the frames are stored upside down, and mirrored left to right."""
    down, across = (bool(number(items, f"{detector}/{axis}_flipped")) for axis in "yx")
    # NeXus has y up and the beam along z. ESRF's files had z up and the beam along x, and do not name their system.
    up, beam = (1, 2) if attribute(items.get(entry), "NeXus_Coordinate_System") == "McStas" else (2, 0)
    for name, item in items.items():
        if name.startswith(f"{detector}/transformations/") and attribute(item, "transformation_type") == "rotation":
            angle = number(items, name) or 0.0
            about = np.flatnonzero(item.attrs.get("vector", ()))
            angle_deg = np.rad2deg(angle) if angle_unit(attribute(item, "units")) == "rad" else angle
            if about.size == 1 and np.isclose(angle_deg % 360, 180):
                down = down ^ (about[0] != up)
                across = across ^ (about[0] in (up, beam))
            elif angle_deg % 360:
                notes.append(f"The detector's rotation {name.rsplit('/', 1)[1]}, {angle_deg:g}°, is ignored.")
    if ways := [way for way, flip in (("up-down", down), ("left-right", across)) if flip]:
        notes.append(f"The frames were flipped {' and '.join(ways)}, as the file says.")
    return bool(down), bool(across)


def _check_translations(
    path: Path, items: Items, entry: str, views: Mask, pixel_mm: float | None, notes: list[str]
) -> None:
    upward = "y" if attribute(items.get(entry), "NeXus_Coordinate_System") == "McStas" else "z"
    for axis in "xyz":
        item = items.get(f"{entry}/sample/{axis}_translation")
        if not pixel_mm or getattr(item, "shape", None) != views.shape:
            continue
        moves_px = np.asarray(item)[views] * (mm_per(attribute(item, "units")) or 1.0) / pixel_mm
        if axis == upward and abs(moves_px[-1] - moves_px[0]) > max(_STILL_PX, 0.9 * np.ptp(moves_px)):
            raise helical(path, f"the sample rises by {np.ptp(moves_px):.0f} pixels")
        if np.ptp(moves_px) > _STILL_PX:
            notes.append(f"The sample's {axis}_translation varies by {np.ptp(moves_px):.3g} pixels, which is ignored.")


def _likely_offset_px(items: Items, detector: str, columns: int, mirrored: bool, notes: list[str]) -> float | None:
    """ESRF's software writes an offset from the middle, where the standard has a column. Neither allows for a flip."""
    for name in ("x_rotation_axis_pixel_position", "estimated_cor_from_motor"):
        if value := number(items, f"{detector}/{name}"):
            is_a_column = name.startswith("x") and value > columns / 4
            offset_px = value - (columns - 1) / 2 if is_a_column else value
            notes.append(f"{name} ({value:g}) is only a hint. It is used if the data cannot show the axis.")
            return None if mirrored or abs(offset_px) > columns / 2 else offset_px
    return None


def read(path: Path, items: Items, stacks: list[str], wishes: Wishes) -> RawScan:
    """The scan of one of the `stacks` that `detectors` found."""
    name = pick(path, "stack of projections", stacks, wishes.dataset, "dataset", stacks)
    assert name is not None
    data = dataset(path, items, name)
    detector = name.removesuffix("/data")
    entry = detector.split("/instrument")[0] if "/instrument" in detector else detector.rsplit("/", 1)[0]
    # image_key_control, where present, also marks alignment frames.
    key = next(
        (f"{detector}/{key}" for key in ("image_key_control", "image_key") if f"{detector}/{key}" in items),
        None,
    )
    keys = np.ravel(dataset(path, items, key)) if key else np.zeros(len(data), int)
    if data.ndim != 3 or keys.size != len(data) or not (keys == _PROJECTION).any():
        raise InputError(
            f"{name} in {path.name} has shape {data.shape}, and its image_key marks {int(np.sum(keys == _PROJECTION))} "
            f"of {keys.size} frames as projections. A scan needs a 3D stack with one key for each frame."
        )

    angles = _angles_name(path, items, entry, detector.rsplit("/", 1)[1], len(data), wishes)
    counts = np.bincount(keys[keys >= 0].astype(int), minlength=3)
    notes = [
        f"The file was read as NeXus: {name} has {counts[_PROJECTION]} projections, {counts[_FLAT]} flats and "
        f"{counts[_DARK]} darks" + (f", with angles from {angles}." if angles else ".")
    ]
    source_mm, beyond_mm = (
        length_mm(items, f"{group}/distance", notes) for group in (f"{entry}/instrument/source", detector)
    )
    pitch_mm = length_mm(items, f"{detector}/x_pixel_size", notes)
    # A synchrotron's source is so far off that its beam is parallel.
    origin_mm = detector_mm = None
    if source_mm and beyond_mm and pitch_mm and source_mm < 1e4:
        origin_mm = source_mm
        detector_mm = source_mm + beyond_mm
    row_pitch_mm = length_mm(items, f"{detector}/y_pixel_size", notes)
    if origin_mm is None and (at_sample_mm := length_mm(items, f"{entry}/sample/x_pixel_size", notes)):
        # The optics lie between the two sizes.
        pitch_mm = at_sample_mm
        row_pitch_mm = length_mm(items, f"{entry}/sample/y_pixel_size", notes)
        notes.append("The pixel size is the sample's, not the detector's.")
    _check_translations(path, items, entry, keys == _PROJECTION, pitch_mm, notes)
    flips = _flips(items, entry, detector, notes)

    def frames(kind: int) -> Sliceable:
        return flipped(Hdf5Array(path, name, data.shape, np.flatnonzero(keys == kind)), *flips)

    return RawScan(
        path.stem,
        frames(_PROJECTION),
        likely_offset_px=_likely_offset_px(items, detector, data.shape[2], flips[1], notes),
        ordered=True,
        path=path,
        angles=np.asarray(items[angles])[keys == _PROJECTION] if angles else None,
        angle_unit=angle_unit(attribute(items[angles], "units")) if angles else None,
        pitch_mm=pitch_mm,
        row_pitch_mm=row_pitch_mm,
        source_origin_mm=origin_mm,
        source_detector_mm=detector_mm,
        energy_kev=energy_kev(items, *(f"{entry}/{name}" for name in _ENERGIES)),
        propagation_mm=first_length_mm(items, f"{entry}/sample/propagation_distance", f"{detector}/distance"),
        projections=True,
        flats=frames(_FLAT) if counts[_FLAT] else None,
        darks=frames(_DARK) if counts[_DARK] else None,
        whole_views=not splits_by_row(data, 1),
        notes=tuple(notes),
    )
