"""The dock's widgets. They show things and act on nothing."""
