"""Stage 9: pictures of results."""
