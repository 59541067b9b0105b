"""From data frames and formulas to arrays. Of the other layers, this one imports only the kernel.

- Frames: `source` reads the caller's frame into the types of `column`, and `table` views its rows.
- Values as they were stored: single `precision` with its `rounding`, `binary` outcomes, and censored ones at `limits`.
- Who and when: `panel`, with `clock` and `dates`. `filling` adds rows for the periods that a panel skips.
- Which rows count, and how much: `sieve` and `weights`.
- Regressors: `formula/` gives factors, `full_rank` chooses their dummies, `matrix` makes the columns, and `equation`
  puts those in an orthogonal form. `slopes`, with `differences`, gives their derivatives. `room` limits their size.
"""
