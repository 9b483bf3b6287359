"""Anderson acceleration of a fixed-point iteration s -> g(s).

With the last m results g_k and their moves f_k = g_k - s_k, the next state is

    sum_k w_k g_k,   where w minimises |sum_k w_k f_k|  subject to  sum_k w_k = 1.

Source: Walker and Ni, "Anderson acceleration for fixed-point iterations", doi:10.1137/10078356X, in the form that
PyProximal documents for `AndersonProximalGradient`.
"""

import numpy as np

from napari_doublemodel.base.arrays import F32, F64
from napari_doublemodel.base.compiled import kernel

# Blocks of this many values stay in cache, and sum well in single precision.
_BLOCK = 2048
# A move whose square is this many times the least one's shows that the last mixture misled.
_RESTART_RATIO = 4
# Keeps the weights tame where the moves are nearly parallel.
_RIDGE = 1e-4


@kernel
def _products(rows: F32, vector: F32) -> F64:
    """The inner product of each row with the vector."""
    out = np.zeros(rows.shape[0])
    for first in range(0, vector.size, _BLOCK):
        part = vector[first : first + _BLOCK]
        for k in range(rows.shape[0]):
            row = rows[k, first : first + _BLOCK]
            total = np.float32(0)
            for j in range(part.size):
                total += row[j] * part[j]
            out[k] += total
    return out


@kernel
def _mix(rows: F32, weights: F32, out: F32) -> None:
    """Move `out` toward the rows. Working in differences keeps large weights from adding round-off."""
    change = np.empty(_BLOCK, np.float32)
    for first in range(0, out.size, _BLOCK):
        part = out[first : first + _BLOCK]
        change[:] = 0
        for k in range(rows.shape[0]):
            row = rows[k, first : first + _BLOCK]
            weight = weights[k]
            for j in range(part.size):
                change[j] += weight * (row[j] - part[j])
        for j in range(part.size):
            part[j] += change[j]


class Anderson:
    """Replaces a state by the mixture of recent states whose moves cancel best."""

    def __init__(self, state_size: int, move_size: int, memory: int) -> None:
        self._states = np.empty((memory, state_size), np.float32)
        self._moves = np.empty((memory, move_size), np.float32)
        self._gram = np.zeros((memory, memory))
        self._count = 0

    def forget(self) -> None:
        """Drop the history, as when the iteration itself has changed."""
        self._count = 0

    def improve(self, state: F32, move: F32) -> None:
        """`move` is the change that led to `state`, which is updated in place."""
        slot = self._count % len(self._gram)
        kept = min(self._count + 1, len(self._gram))
        self._states[slot] = state
        self._moves[slot] = move
        self._gram[slot, :kept] = self._gram[:kept, slot] = _products(self._moves[:kept], move)
        self._count += 1
        gram = self._gram[:kept, :kept]
        if not 0 < gram[slot, slot] <= _RESTART_RATIO * gram.diagonal().min():
            self.forget()  # plain iterations always converge
        elif kept > 1:
            weights = np.linalg.solve(gram + _RIDGE * gram[slot, slot] * np.eye(kept), np.ones(kept))
            _mix(self._states[:kept], (weights / weights.sum()).astype(np.float32), state)
