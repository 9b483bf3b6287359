"""One module for each thing that the user does."""
