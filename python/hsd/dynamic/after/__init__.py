"""What follows from a fit: effects, predictions, run patterns, persistence and simulation.

Of the family it imports `sample` and what that does.
"""
