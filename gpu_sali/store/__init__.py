"""Stage 7: results, in memory and on disk."""
