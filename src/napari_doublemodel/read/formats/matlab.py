"""MATLAB files, v5 and v7.3: HelTomo and HTC structs, flat FIPS keys, or keys of the user's own."""

import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import h5py
from pymatreader import read_mat
from scipy.io import whosmat

from napari_doublemodel.base.errors import InputError
from napari_doublemodel.base.limits import require_memory
from napari_doublemodel.read.named_arrays import find_scan
from napari_doublemodel.read.wishes import Wishes
from napari_doublemodel.scan.raw import RawScan


def _flatten(struct: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in struct.items():
        if isinstance(value, dict):
            yield from _flatten(value, f"{prefix}{key}.")
        elif not key.startswith("__") and not isinstance(value, list):
            yield prefix + key, value


def _variables(path: Path) -> tuple[list[str], float]:
    """The variables worth loading (not a sparse system matrix), and about how many bytes they take."""
    if not h5py.is_hdf5(path):
        variables = [(name, shape) for name, shape, kind in whosmat(path) if kind != "sparse"]
        elements = sum(
            float(shape[0]) * shape[1] * (shape[2] if len(shape) > 2 else 1) for _, shape in variables if len(shape) > 1
        )
        return [name for name, _ in variables], max(8 * elements, 2 * path.stat().st_size)
    with h5py.File(path, "r") as file:
        sizes: list[int] = []
        file.visititems(lambda _, item: sizes.append(getattr(item, "nbytes", 0)))
        return [name for name in file if name[0] != "#" and "MATLAB_sparse" not in file[name].attrs], sum(sizes)


def read(path: Path, wishes: Wishes) -> RawScan:
    """The scan among the variables, and the fields of any structs."""
    names, n_bytes = _variables(path)
    if not names:
        raise InputError(f"{path.name} has no sinogram, nor any other full array. Open the measured data.")
    require_memory(2 * n_bytes, f"Loading {path.name}", "Save one slice of it, or save it as HDF5 or .npy.")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about MATLAB objects, which are of no use here
        contents = read_mat(path, variable_names=names)
    return find_scan(path, dict(_flatten(contents)), wishes)
