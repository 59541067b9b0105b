"""From data frames and formulas to arrays. Of the other layers, this one imports only the kernel.

- Frames: `source` reads the caller's frame into the types of `column`, with `arrow` for Arrow's,
  and `table` views its rows. `text_numbers` says why a column holds no numbers.
- Values as they were stored: single `precision` with its `rounding`, `binary` outcomes, and censored ones at `limits`.
- Who and when: `panel`, with `clock` and `dates`. `filling` adds rows for the periods that a panel skips.
- Which rows count, and how much: `sieve` and `weights`.
- Regressors: `formula/` gives factors, `full_rank` chooses their dummies, `matrix` makes the columns, and `equation`
  puts those in an orthogonal form. `slopes`, with `differences`, gives their derivatives. `room` limits their size.
- What is doubtful in the values that a model uses: `review/`.
"""
