"""Estimating from the data themselves: the axis, the tilt, the views' shifts, beam hardening, or a whole geometry.

Start with `coarse_fit`. Simple measurements propose a value, and the coarse fit says whether that explains the data
better. Nothing here knows the options or the files.

Unless its comment says otherwise, a threshold in this package was set by hand on the tuning samples of
`benchmarks/troubles.py --tuning` and `benchmarks/geometry.py`.
"""
