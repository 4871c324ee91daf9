"""Stage 3: what the user asked for, checked and resolved."""
