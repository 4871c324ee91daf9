"""Tables of starts, as people and programs write them."""
