"""A result as one value, whether it is a slice, a zoom or a volume. Start with `reconstruction`."""
