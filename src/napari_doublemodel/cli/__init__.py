"""The `doublemodel` command."""
