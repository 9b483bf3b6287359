"""Which flips make a scan's result right-handed. `scan.orientation` defines the frame."""

from napari_doublemodel.scan.older import VOLUME_KEEPS_ORIENTATION
from napari_doublemodel.scan.options import ScanOptions
from napari_doublemodel.scan.orientation import Flips
from napari_doublemodel.scan.raw import RawScan


def _right_flips(raw: RawScan, options: ScanOptions, *, horizontal: bool) -> Flips:
    mirrored = raw.stored_as.mirrored if options.mirror is None else options.mirror
    if not horizontal:
        return Flips(mirrored, raw.stored_as.upside_down)
    # The columns serve as rows, so the two flips change places. That swap is itself a mirroring, where turning a
    # picture is none, and one more flip makes up for it.
    return Flips(raw.stored_as.upside_down, not mirrored)


def is_mirrored_by_hand(raw: RawScan, options: ScanOptions) -> bool:
    """Whether the user has overruled the format. In a mirror the object turns the other way.

    Their `--reverse` may then mean the turntable, or the views as they are stored. Only the data can tell which.
    """
    return options.mirror not in (None, raw.stored_as.mirrored)


def _convention(raw: RawScan, options: ScanOptions) -> str:
    if options.mirror:
        return "As you said, the projections are mirrored left to right, so the result is mirrored back."
    unconfirmed = "The Core Imaging Library (CIL) assumes that too, but no real scan has confirmed it."
    if options.mirror is None and raw.stored_as.mirrored:
        return f"This format's projections are taken to be mirrored left to right (--no-mirror). {unconfirmed}"
    if raw.stored_as.upside_down:
        return (
            "This format's projections are taken to have row 0 at the bottom, so a volume begins with the last row "
            f"(--mirror). {unconfirmed}"
        )
    return "The projections are taken to be as the source sees them. Otherwise the result is a mirror image (--mirror)."


def flips_for(raw: RawScan, options: ScanOptions, notes: list[str], *, horizontal: bool) -> Flips:
    """The flips for a scan whose axes are in order. The notes get the convention that was assumed."""
    right = _right_flips(raw, options, horizontal=horizontal)
    if raw.kept_mirrored in (None, right.mirrored):
        notes.append(_convention(raw, options))
    mirrored = right.mirrored if raw.kept_mirrored is None else raw.kept_mirrored
    # Where only the slice must stay as it was, their order can still give a volume the right hand.
    upside_down = mirrored != right.change_the_hand if raw.kept_upside_down is None else raw.kept_upside_down
    flips = Flips(mirrored, upside_down)
    if flips.change_the_hand != right.change_the_hand:
        notes.append(VOLUME_KEEPS_ORIENTATION)
    return flips
