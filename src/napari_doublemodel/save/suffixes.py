"""A name must not promise another format than the one that is written under it."""

from pathlib import Path

from napari_doublemodel.base.errors import InputError

TIFF_SUFFIXES = (".tif", ".tiff")
_OF_IMAGES = (".nrrd", ".nhdr", ".dcm", ".dicom", ".nii", ".gz", ".mha", ".mhd", ".vtk", ".vti", ".mrc", ".raw", ".vol")
_OF_OTHERS = (".zarr", ".h5", ".hdf5", ".nxs", ".npy", ".npz", ".mat", ".png", ".jpg", ".jpeg", ".pdf", ".csv", ".json")


def require_suffix(path: Path, own: tuple[str, ...], what: str) -> None:
    """Refuse a new name that ends as another format's does.

    `what` is written there, and may have the `own` suffixes.
    """
    suffix = path.suffix.lower()
    if suffix in (*TIFF_SUFFIXES, *_OF_IMAGES, *_OF_OTHERS) and suffix not in own and not path.is_dir():
        ending = f"that ends in {own[0]}" if own else f"without {suffix}"
        raise InputError(
            f"{path.name} ends in {suffix}, but {what} is written there. Choose a name {ending}. "
            "`doublemodel export` writes a result as TIFF, NRRD or DICOM."
        )
