"""The fast path: whole columns of plainly spelled values, parsed at once with NumPy."""
