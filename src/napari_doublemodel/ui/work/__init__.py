"""Work that is done off the main thread."""
