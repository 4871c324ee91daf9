"""Stage 10: whole jobs, as users ask for them."""
