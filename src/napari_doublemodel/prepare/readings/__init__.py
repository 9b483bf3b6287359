"""From what the detector read to line integrals."""
