"""From what a reader found to line integrals that are ready to reconstruct."""
