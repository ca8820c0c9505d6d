"""The pieces that filters have in common."""
