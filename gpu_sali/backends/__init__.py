"""Stage 5: a back end begins, advances and finishes a batch of orbits."""
