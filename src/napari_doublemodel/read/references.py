"""Flats and darks that lie apart from the projections: beside them, in folders of their own, or where the user says."""

import re
from collections.abc import Collection
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
import tifffile

from napari_doublemodel.base.errors import InputError
from napari_doublemodel.base.npy import load_npy
from napari_doublemodel.read.lazy import ImageFrames, frame_shape, is_tiff
from napari_doublemodel.read.series import DARK, FLAT, SUFFIXES, images_in
from napari_doublemodel.read.text import to_number
from napari_doublemodel.scan.options import ScanOptions
from napari_doublemodel.scan.raw import RawScan, Sliceable

_LOOKS_LIKE = {
    "flats": re.compile(rf"{FLAT.pattern}|(?<![a-z])(gain|air|blank|background|bkg|shading|empty)(?![a-z])"),
    "darks": re.compile(rf"{DARK.pattern}|(?<![a-z])(offset|black|bias)(?![a-z])"),
}
_HOLDS_THEM = re.compile(r"(correction|calibration|reference)s?", re.IGNORECASE)


def frames_of(paths: list[Path], shape: tuple[int, int]) -> ImageFrames:
    """Every page of these images, as one stack."""

    def pages(path: Path) -> int:
        if not is_tiff(path):
            return 1
        with tifffile.TiffFile(path) as file:
            return len(file.pages)

    return ImageFrames(tuple((path, page) for path in paths for page in range(pages(path))), shape)


def nearby(folder: Path, kind: re.Pattern[str], shape: tuple[int, int]) -> list[Path]:
    """Images of this kind and shape in a folder of their own within or beside `folder`, or loose one value up."""
    for root in (folder, folder.parent):
        try:
            homes = [path for path in sorted(root.iterdir()) if path != folder and kind.search(path.name.lower())]
            paths = [each for home in homes if home.is_dir() for each in images_in(home)]
            paths = paths or [path for path in images_in(root) if root != folder and path in homes]
            if paths and frame_shape(paths[0]) == shape:
                return paths
        except (OSError, ValueError):  # somebody else's folder, or not an image after all
            continue
    return []


def shape_if_readable(path: Path) -> tuple[int, int] | None:
    """That of one page of an image."""
    try:
        return frame_shape(path)
    except Exception:  # each library has errors of its own
        return None


def corrections_of_north_star(views: Path, what: str, shape: tuple[int, int]) -> list[Path]:
    """Beside its folder of radiographs. gain0 is the open beam, and the other gains are at lower currents."""
    name = {"flats": "gain0.tif", "darks": "offset.tif"}[what]
    homes = [path for root in (views, views.parent) for path in root.glob("[Cc]orrections") if path.is_dir()]
    paths = [path for home in homes for path in images_in(home) if path.name.lower() == name]
    return [path for path in paths[:1] if shape_if_readable(path) == shape]


def unused_references(
    views: Path, used: Collection[Path], shape: tuple[int, int], *, has_flats: bool, has_darks: bool
) -> dict[str, str]:
    """For "flats" and "darks" that the scan lacks: the name of a file or a folder that looks like them."""
    found: dict[str, str] = {}
    for what, kind in _LOOKS_LIKE.items():
        if has_flats if what == "flats" else has_darks:
            continue
        for root in (views, views.parent):
            with suppress(OSError):  # somebody else's folder
                for path in (each for each in sorted(root.iterdir()) if each != views and each not in used):
                    if path.name.startswith(".") or not (
                        kind.search(path.name.lower()) or _HOLDS_THEM.fullmatch(path.name)
                    ):
                        continue
                    images = images_in(path) if path.is_dir() else [path] * (path.suffix.lower() in SUFFIXES)
                    images = [each for each in images if kind.search(f"{path.name}/{each.name}".lower())]
                    # Further away, only an image of the views' own shape is worth a word.
                    if images and (root == views or shape_if_readable(images[0]) == shape):
                        found.setdefault(what, images[0].relative_to(root).as_posix())
    return found


def passed_over_warning(what: str, name: str) -> str:
    """`what` is "flats" or "darks"."""
    return (
        f"These look like {what}, and were not used: {name}. If the views are not corrected yet, give them (--{what})."
    )


def _typed(text: str, what: str, shape: tuple[int, ...]) -> tuple[Sliceable, str]:
    path = Path(text).expanduser()
    if not path.exists() and (value := to_number(text)) is not None:
        return np.full((1, *shape), value, np.float32), f"The {what} are set to {value:g}."
    paths = images_in(path) if path.is_dir() else []
    if path.is_file() and path.suffix.lower() in (*SUFFIXES, ".npy"):
        paths = [path]
    if not paths:
        raise InputError(f"There are no {what} at {text}. Give an image, a .npy file, a folder or a number (--{what}).")
    try:
        frames: Sliceable = load_npy(path) if path.suffix.lower() == ".npy" else frames_of(paths, frame_shape(paths[0]))
    except (OSError, ValueError, EOFError) as error:
        raise InputError(f"The {what} in {paths[0].name} cannot be read ({error}). Copy them again.") from None
    if len(shape) == 2 and shape[0] == 1 and frames.shape[-1] == shape[1]:  # lines, for a single sinogram
        frames = np.asarray(frames[(slice(None),) * len(frames.shape)]).reshape(-1, *shape)
    elif isinstance(frames, np.ndarray) and frames.ndim == 2:
        frames = frames[None]
    if frames.shape[1:] != shape:
        raise InputError(
            f"The {what} in {path.name} have shape {frames.shape[1:]}, and the views {shape}. Give this scan's own."
        )
    return frames, f"The {what} are from {path.name}."


def with_typed_references(raw: RawScan, options: ScanOptions) -> RawScan:
    """The scan with the frames of `--flats` and `--darks` in place of its own."""
    shape = raw.data.shape
    if options.flats is None and options.darks is None:
        return raw
    after_views = shape[0] if options.transpose else shape[1]
    view_shape = (1, after_views) if len(shape) == 2 else (after_views, shape[2])
    for what, text in (("flats", options.flats), ("darks", options.darks)):
        if text is not None:
            frames, note = _typed(text, what, view_shape)
            notes = (*(each for each in raw.notes if not each.startswith(f"The {what} are")), note)
            raw = replace(raw, flats=frames) if what == "flats" else replace(raw, darks=frames)
            warnings = tuple(each for each in raw.warnings if not each.startswith(f"These look like {what}"))
            if raw.is_corrected and options.flat_field and to_number(text) is None:
                warnings += (
                    f"The scanner has already corrected these views with its own {what}, so yours correct them a "
                    f"second time. Leave them out (--{what}), unless the views were saved raw.",
                )
            raw = replace(raw, notes=notes, warnings=warnings)
    return raw
