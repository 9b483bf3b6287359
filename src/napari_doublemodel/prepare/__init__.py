"""The pipeline from what a reader found to line integrals that are ready to reconstruct. Start with `pipeline`.

It reads a sample of the scan, calls `preprocess`, `calibrate` and `diagnose` on that in this order, and returns one
frozen `Preparation`, whose `steps` can then prepare any rows of any views.
"""
