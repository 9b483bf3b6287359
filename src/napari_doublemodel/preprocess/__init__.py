"""From a detector's counts to line integrals: functions on arrays, which know no options and no files.

A *sinogram* is [view, column]. A *transmission* is the intensity over that of the open beam, and a *line integral* is
minus its logarithm. The *shadow* is where the object attenuates, and *air* is where it does not.

Unless its comment says otherwise, a threshold in this package was set by hand on the tuning samples of
`benchmarks/troubles.py --tuning`.
"""
