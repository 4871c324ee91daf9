"""Stage 8: results, in memory and on disk."""
