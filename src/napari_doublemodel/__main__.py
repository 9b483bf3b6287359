"""`python -m napari_doublemodel` is the `doublemodel` command."""

from napari_doublemodel.cli.app import main

main()
