"""What we write, and reading it back: runs, comparisons, geometries and figures."""
