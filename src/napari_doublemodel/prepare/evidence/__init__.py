"""What the data themselves say: their noise, and how well any small image explains them."""
