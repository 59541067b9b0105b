"""The paths that both outcomes can take: drawn, or summed over. `simulation` and `response` stand on these.

The first equation has the *number* 0, and the second 1. A *wave* is a time's position among those of the data.
"""
