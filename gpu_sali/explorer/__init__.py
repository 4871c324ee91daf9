"""The window on a chart, and what it computes."""
