"""From arrays to arrays, with no choice of alpha."""

import numpy as np
from numpy.typing import ArrayLike

from napari_doublemodel.base.arrays import F32
from napari_doublemodel.base.errors import InputError
from napari_doublemodel.choose.loop import choose_alpha
from napari_doublemodel.choose.settings import Settings
from napari_doublemodel.projectors import make_projector
from napari_doublemodel.scan.geometry import Geometry
from napari_doublemodel.scan.grid import make_grid
from napari_doublemodel.scan.scan import Scan
from napari_doublemodel.solve.fbp import fbp as filtered_back_projection


def fbp(scan: Scan, filter: str = "ramp") -> F32:
    """Reconstruct one slice by filtered back-projection, with no regularization.

    Parameters
    ----------
    scan
        From `open_scan`, or made from an array. One that was opened in 3D gets the method for cone beams (FDK).
    filter
        "ramp", "shepp-logan" or "hann". The first is the sharpest, and the last has the least noise.

    Returns
    -------
    numpy.ndarray
        The image [y, x] on the default grid, which spans the detector. It is in attenuation per mm, or per detector
        pixel where the scan has no pitch.

    Examples
    --------
    >>> image = fbp(open_scan("disc.npy", ScanOptions(angles="0:4", pitch_mm=0.5)), filter="hann")
    >>> print(image.shape, f"{image[20:28, 20:28].mean():.2f} per mm")
    (48, 48) 0.02 per mm
    """
    settings = Settings(algorithm="fbp", filter=filter)
    if scan.slab is not None:
        return choose_alpha(scan, settings).reconstruction
    return filtered_back_projection(scan.sinogram, scan.geometry, make_grid(scan.geometry), settings.filter)


def project(image: ArrayLike, geometry: Geometry, pixel_size_mm: float | None = None) -> F32:
    """Simulate a scan of one slice: the sum of the attenuation times the length, along each ray.

    Parameters
    ----------
    image
        A square array [y, x], in attenuation per mm. Its middle is on the rotation axis.
    geometry
        Where the rays go.
    pixel_size_mm
        The width of the image's pixels. By default the image spans the detector, as the default grid does.

    Returns
    -------
    numpy.ndarray
        The line integrals [view, column], without noise.

    Examples
    --------
    A square of 10 mm that attenuates by 0.02 per mm:

    >>> sinogram = project(np.full((20, 20), 0.02), Geometry([0, 45, 90], 48, pitch_mm=0.5), pixel_size_mm=0.5)
    >>> print(sinogram.shape, f"{sinogram[0, 24]:.2f}")
    (3, 48) 0.20
    """
    pixels = np.asarray(image)
    if pixels.dtype.kind not in "fiub":
        raise TypeError(f"image must be an array of real numbers, not {type(image).__name__} of {pixels.dtype}.")
    if pixels.ndim != 2 or not 2 <= len(pixels) == pixels.shape[1]:
        raise InputError(f"The image must be one square slice, and has the shape {pixels.shape}. Pad it with zeros.")
    if not np.isfinite(pixels).all():
        raise InputError("The image has NaN or infinite values. Replace them, for example with numpy.nan_to_num.")
    if pixel_size_mm is not None and not 0 < pixel_size_mm < np.inf:
        raise InputError(f"pixel_size_mm cannot be {pixel_size_mm}. Give a positive length.")
    projector = make_projector("numba", geometry, make_grid(geometry, len(pixels), pixel_size_mm))
    return projector.forward([pixels.astype(np.float32)])[0]
