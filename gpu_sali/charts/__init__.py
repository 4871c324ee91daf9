"""Stage 8: pictures of results."""
