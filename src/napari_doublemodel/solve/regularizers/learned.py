"""A learned regularizer: a field of experts, with ten pairs of filters. `filter_bank` has the formula.

It is not convex: strong edges cost little more than weak ones, so they keep their contrast. Slices have filters of 5 x
5 pixels, and slabs have their own of 3 x 3 x 3. `scripts/train_regularizer.py` makes both files of weights.
The module `specks` keeps noise from making lone pixels.

Source: the model follows Roth and Black, "Fields of experts", and Goujon, Neumayer and Unser, "Learning weakly convex
regularizers for convergent image-reconstruction algorithms". The weights are our own.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from importlib.resources import files

import numpy as np

from napari_doublemodel.base.arrays import F32, Array
from napari_doublemodel.solve.bounds import Bounds
from napari_doublemodel.solve.filter_bank import FilterBank
from napari_doublemodel.solve.regularizers.base import Maps
from napari_doublemodel.solve.smooth_prox import smooth_prox
from napari_doublemodel.solve.specks import speck_heights

TRAINED_TAIL = 0.08
"""In use the tail is longer, which suits real scans better."""
# With no tail, images from 20 views differed by 5 % from one start to another. A longer one costs sharpness.
_TAIL = 0.16
# Beside the bank's gradient, whose Lipschitz constant is 1. On the tuning cases it leaves fewer specks than TV has.
_SPECK_PULL = 0.015


@cache
def bank_for(ndim: int) -> FilterBank:
    """The trained filters of a slice or of a slab."""
    text = files("napari_doublemodel.solve.regularizers").joinpath(f"learned_{ndim}d.txt").read_text(encoding="utf-8")
    table = np.loadtxt(text.splitlines())
    taps = table[:, 2:] - table[:, 2:].mean(axis=1, keepdims=True)  # rounding has left a tiny mean
    width = round(taps.shape[1] ** (1 / ndim))
    return FilterBank(taps.astype(np.float32).reshape(-1, *(width,) * ndim), table[::2, 0], table[::2, 1], _TAIL)


def maps_of(banks: Callable[[int], FilterBank], speck_pull: float = 0.0) -> Maps:
    """`banks` gives the filters for a number of dimensions.

    The penalty is divided by their mean knee, which makes a given alpha about as strong as TV's.
    """

    def penalty(image: Array) -> float:
        bank = banks(image.ndim)
        return bank.penalty(image) / float(bank.knees.mean())

    def prox(
        given: F32, weight: float, dual: F32, bounds: Bounds, inner_iterations: int, threads: int
    ) -> tuple[F32, F32]:
        bank = banks(given.ndim)
        lipschitz = 1 / float(bank.knees.mean())

        def gradient(image: F32, threads: int) -> F32:
            return bank.gradient(image, threads) + np.float32(speck_pull) * speck_heights(image)

        return smooth_prox(given, weight, dual, bounds, threads, gradient=gradient, lipschitz=lipschitz)

    return Maps(penalty, prox)


MAPS = maps_of(bank_for, _SPECK_PULL)
AS_TRAINED = maps_of(lambda ndim: replace(bank_for(ndim), tail=TRAINED_TAIL))
