"""A scan's data in a known order, from which any part can be read. No scan is ever in memory whole.

`layout` settles the order and the given geometry, `reader` reads rows, and `sample` keeps the parts that were read to
decide how the scan is to be prepared.
"""
