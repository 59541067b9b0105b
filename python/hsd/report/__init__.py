"""Tables and figures of plain values, as text, HTML, LaTeX and Markdown.

It knows no model, and imports no other layer.
"""
