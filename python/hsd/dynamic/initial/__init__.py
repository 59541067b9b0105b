"""Initial conditions: for each method the option that a user gives, and the class that carries it out.

Of the family it imports `errors`, `history` and `outcomes`.
"""
