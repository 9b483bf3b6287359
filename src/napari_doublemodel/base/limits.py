"""Limits on size, checked before anything is allocated."""

from napari_doublemodel.base.errors import InputError

MAX_GRID_PX = 8192
MAX_VIEWS = 100_000
MAX_BINS = 65_536
MOST_TILT_DEG = 15
MAX_TEXT_BYTES = 16 * 2**20


def require_memory(n_bytes: float, what: str, remedy: str) -> None:
    """Refuse work that would not fit in the memory that is free."""
    import psutil  # the option models take the limits above, and --help takes those

    free = psutil.virtual_memory().available
    if n_bytes > free:
        raise InputError(
            f"{what} needs about {n_bytes / 1e9:,.1f} GB of memory, and {free / 1e9:.1f} GB is free. {remedy}"
        )


MOST_SLANT_DEG = 30.0
