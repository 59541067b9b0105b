"""Saved results. docs/saving.md gives the format, which every later release must go on reading.

`schema` is its one definition. Nothing in a file names a private class, and nothing is ever taken out of a version:
a new field is optional, or comes with a new version and a reader that still takes the old one.

It imports `inference` and the layers below, and nothing else of `results`.
"""
