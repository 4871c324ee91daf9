"""Stage 4: a plan becomes an orbit's whole life, as straight-line routines."""
