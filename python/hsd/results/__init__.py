"""What users hold: the base of every model and result, and the functions that take results.

It imports `inference`, `report` and the layers below.
"""
