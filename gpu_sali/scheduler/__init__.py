"""Stage 7: a scan becomes tiles, which devices and workers share."""
