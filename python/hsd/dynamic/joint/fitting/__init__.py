"""The likelihood of two equations, its starts, and the search for its maxima."""
