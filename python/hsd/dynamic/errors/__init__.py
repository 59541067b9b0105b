"""Error structures, one class each, and the integrators that give their probabilities.

Of the family it imports only `outcomes` and `sequences`.
"""
