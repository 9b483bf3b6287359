import gc
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from napari_doublemodel.volume.supply import RowBlocks


class Garbage:
    """Its collection lets another thread run, in the middle of whatever began the collection."""

    def __init__(self):
        self.cycle = self

    def __del__(self):
        time.sleep(1e-4)


def test_threads_read_blocks_while_garbage_is_collected(tmp_path):
    block = np.arange(24.0).reshape(2, 3, 4)
    np.save(tmp_path / "block.npy", block)
    rows = RowBlocks([(tmp_path / "block.npy", slice(None))])

    def read(depth):
        """The parser's fault shows only between threads whose stacks differ in depth."""
        return read(depth - 1) if depth else rows[:]

    def make_garbage(phase, _):
        if phase == "stop":
            Garbage()

    thresholds = gc.get_threshold()
    gc.set_threshold(20, 10**6, 10**6)
    gc.callbacks.append(make_garbage)
    try:
        with ThreadPoolExecutor(4) as pool:
            copies = list(pool.map(read, [0, 1, 2, 3] * 50))
    finally:
        gc.callbacks.remove(make_garbage)
        gc.set_threshold(*thresholds)
    assert all(np.array_equal(each, block) for each in copies)
