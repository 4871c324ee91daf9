"""Stage 1: text becomes a graph of arithmetic, which can be differentiated and evaluated."""
