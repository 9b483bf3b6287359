"""What only users of Python need: a few plain functions, and the border around every public one."""
