"""Answers for charts, whose size follows from the points asked for and not from the experiment."""
