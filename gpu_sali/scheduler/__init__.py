"""Stage 6: a scan becomes tiles of starts, which devices and workers share."""
