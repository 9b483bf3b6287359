"""Choosing alpha. Start with `loop`.

The *twins* are two reconstructions of one scan, on grids that are turned against each other, and S is their
similarity. The method is by Wu and Siltanen, arXiv:2602.08528.

Constants that shape the choice are fitted by `benchmarks/calibrate.py`, and say so. The others were set by hand, and
`benchmarks/quality.py` and `benchmarks/speed.py` measure their effect.
"""
