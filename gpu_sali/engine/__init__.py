"""Stage 6: the engine chooses the method, and takes starts through a back end to their results."""
