"""Reading the items of an HDF5 file, through links and with their units."""

from collections.abc import Iterator, Mapping
from pathlib import Path, PureWindowsPath
from typing import Any

import h5py
import numpy as np

from napari_doublemodel.base.errors import InputError
from napari_doublemodel.read.text import mm_per

Items = Mapping[str, Any]
"""By path: a group, a dataset, or the link itself where it is broken."""
_MOST_DEPTH = 8


def walk(group: h5py.Group, prefix: str = "", above: tuple[Any, ...] = ()) -> Iterator[tuple[str, Any]]:
    """Unlike h5py's visit, this follows external links and names every alias."""
    for key in group:
        try:
            item = group[key]
        except (KeyError, OSError, RuntimeError):
            item = group.get(key, getlink=True)
        yield f"{prefix}/{key}", item
        if isinstance(item, h5py.Group) and item != group and item not in above and len(above) < 5:
            yield from walk(item, f"{prefix}/{key}", (*above, group))


def dataset(path: Path, items: Items, name: str) -> h5py.Dataset:
    """The dataset of this name, once all that it is made of has proved to be there."""
    item = items[name]
    if not isinstance(item, h5py.Dataset):
        target = getattr(item, "filename", getattr(item, "path", "another file"))
        raise InputError(
            f"{name} in {path.name} links to {target}, which is missing. Copy that file too, into the same place."
        )
    files_behind(item, f"{name} in {path.name}")
    return item


def files_behind(item: h5py.Dataset, what: str, depth: int = 0) -> list[Path]:
    """All that a dataset is made of. HDF5 silently reads a fill value where a source is absent, at any depth."""
    own = Path(item.file.filename)
    files = [own, *filter(Path.exists, (own.parent / each[0] for each in item.external or ()))]
    sources = item.virtual_sources() if item.is_virtual and depth < _MOST_DEPTH else ()
    for file_name, name in dict.fromkeys((each.file_name, each.dset_name) for each in sources):
        if "%b" in file_name + name:
            continue  # a numbered series, which ends where its files do
        # HDF5 looks beside the file for a source whose absolute path leads nowhere.
        written = PureWindowsPath(file_name.replace("%%", "%"))
        places = [own] if file_name == "." else [own.parent / written.as_posix()]
        if written.anchor:
            places.append(own.parent / written.name)
        if (place := next(filter(Path.is_file, places), None)) is None:
            raise InputError(f"{what} is made of {file_name}, which is missing. Copy that file too.")
        with h5py.File(place, "r") as file:
            if not isinstance(source := file.get(name), h5py.Dataset):
                link = getattr(file.get(name, getlink=True), "filename", name)
                raise InputError(
                    f"{what} is made of {link} by way of {place.name}, and that is missing. Copy that file too."
                )
            files += [place, *files_behind(source, what, depth + 1)]
    return files


def attribute(item: Any, name: str) -> str:
    """An attribute as text, which is empty where there is none."""
    value = np.ravel(getattr(item, "attrs", {}).get(name, ""))
    return ":".join(each.decode(errors="replace") if isinstance(each, bytes) else str(each) for each in value)


def number(items: Items, name: str) -> float | None:
    """The first value of a numeric dataset, if that is there and finite."""
    item = items.get(name)
    if not isinstance(item, h5py.Dataset) or item.dtype.kind not in "fiub" or not item.size:
        return None
    return value if np.isfinite(value := float(np.ravel(item[()])[0])) else None


def text(items: Items, name: str) -> str:
    """A text dataset, which is empty where there is none."""
    item = items.get(name)
    if not isinstance(item, h5py.Dataset) or item.dtype.kind not in "SO" or item.size != 1:
        return ""
    return str(np.ravel(item.asstr(errors="replace")[()])[0])


def length_mm(items: Items, name: str, notes: list[str], usual_unit: str = "") -> float | None:
    """A length, if it is there and has a unit."""
    item = items.get(name)
    if not isinstance(item, h5py.Dataset) or item.dtype.kind not in "fiu" or not item.size:
        return None
    value = abs(float(np.ravel(item[()])[0]))
    unit = attribute(item, "units") or attribute(item, "unit") or usual_unit
    if (scale := mm_per(unit)) is None:
        notes.append(f"{name} is {value:g} with no known unit, so it was not used.")
        return None
    return value * scale if 0 < value < np.inf else None


def energy_kev(items: Items, *names: str) -> float | None:
    """The first of these energies that is there. Without a unit, one above 1000 is in eV."""
    for name in names:
        if (value := number(items, name) or 0) > 0:
            unit = (attribute(items[name], "units") or attribute(items[name], "unit")).lower()
            if scale := {"kev": 1, "ev": 1e-3, "": 1e-3 if value > 1000 else 1}.get(unit):
                return value * scale
    return None


def first_length_mm(items: Items, *names: str, usual_unit: str = "") -> float | None:
    """The first of these lengths that is there and has a unit."""
    return next(filter(None, (length_mm(items, name, [], usual_unit) for name in names)), None)
