"""Terms that look back, one class each, and people's rows with the history that follows from their outcomes.

Of the family it imports only `outcomes`.
"""
