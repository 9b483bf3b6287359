"""The coordinates of a volume, and how a file's pictures differ from the ones that give them.

A volume is [z, y, x], and (x, y, z) is right-handed. That follows from projections as the source sees them, with row 0
on top: z runs down the rows, and each slice is seen from above. Pictures that are stored in another way are
reconstructed as they are, so that rows, columns and offsets keep the file's numbers. Only the result is flipped.
"""

from typing import NamedTuple


class Flips(NamedTuple):
    """What is done to the result to make it right-handed."""

    mirrored: bool = False
    """Each slice is mirrored left to right."""
    upside_down: bool = False
    """The slices are put in the opposite order to the rows."""

    @property
    def change_the_hand(self) -> bool:
        """Both together are only a half turn."""
        return self.mirrored != self.upside_down
