"""Stage 2: formulas become a dynamical system."""
