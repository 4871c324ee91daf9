"""Stage 5: the engine takes starts through a back end, slice by slice, to their results."""
