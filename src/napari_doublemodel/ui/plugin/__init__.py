"""What napari.yaml names, and the launcher."""
