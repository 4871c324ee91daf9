"""Stage 9: whole jobs, as users ask for them."""
