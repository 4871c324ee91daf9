"""Stage 4: a back end advances the listed orbits by a slice of steps."""
