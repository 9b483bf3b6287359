"""Reconstruction at a given alpha. Start with `solver`; `fbp` and `fdk` are the direct methods.

The tuned constants of this package change how fast the solver is, and not what it converges to. They were set by hand,
and `benchmarks/speed.py` and `benchmarks/cone.py` measure their effect.
"""
