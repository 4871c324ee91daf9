"""NumPy, which needs no compiler."""
