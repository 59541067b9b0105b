"""From data frames and formulas to arrays. Of the other layers, it imports only the kernel.

- Frames: `source` reads the caller's into the types of `column`, and `table` views its rows.
- Values as they were stored: single `precision` with its `rounding`, and `binary` outcomes.
- Who and when: `panel`, with `clock` and `dates`. Which rows count, and how much: `sieve`, `weights`.
- Regressors: `formula/` gives factors, `matrix` their columns, `slopes` derivatives, and `equation` an orthogonal form.
"""
