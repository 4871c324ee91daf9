"""Stage 3: a system becomes one step for an orbit and its deviation vectors, as straight-line routines."""
