"""Spreading the members of a costly forecast over the workers that are idle."""
