"""From data frames and formulas to arrays: tables, panels, formulas, regressors, and which rows are used.

It imports only the kernel.
"""
