"""Tables and figures of plain values, as text, HTML and LaTeX.

It knows no model, and imports no other layer.
"""
