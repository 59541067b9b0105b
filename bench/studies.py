"""What the simulation studies share: their command line, and the rows of their Markdown tables."""

import sys
import warnings
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

import hsd

#: A parameter's name and true value, or None for a column that a model lacks.
Column = tuple[str, float] | None


def print_row(*cells: Any) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def print_study(
    labels: Sequence[str], fit_one: Callable[[np.random.Generator], Any], columns: Sequence[Column], reps: int
) -> None:
    """Print each parameter's bias, its Monte Carlo error and the coverage; then failures, boundaries and rivals.

    `fit_one` simulates a panel and fits it.
    """
    counts = Counter()

    def experiment(rng: np.random.Generator) -> Any:
        result = fit_one(rng)
        counts["boundary"] += bool(result.at_boundary)
        counts["rival"] += len(result.maxima) > 1
        return result

    truth = dict(column for column in columns if column is not None)
    report = hsd.monte_carlo(experiment, truth, reps, n_jobs=1, progress=False)  # one process, which keeps the counts
    table = report.as_frame()

    cells = []
    for column in columns:
        if column is None:
            cells.append("")
        else:
            row = table.loc[column[0]]
            coverage = "no intervals" if np.isnan(row.coverage) else f"{row.coverage:.0%}"
            cells.append(f"{row.bias:+.3f} ({row.bias_std_error:.3f}), {coverage}")
    print_row(*labels, *cells, f"{len(report.failures)}, {counts['boundary']}, {counts['rival']}")
    for reason in set(report.failures):
        print(f"A failure: {reason}", file=sys.stderr)


def run_parts(parts: Sequence[Callable[[int], None]], arguments: Sequence[str], usual_reps: int) -> None:
    """Run the `parts` that the `arguments` name, or else all. A number among those replaces the `usual_reps`."""
    warnings.simplefilter("ignore", hsd.HsdWarning)  # of the biases and failures that the tables measure
    names = [argument for argument in arguments if not argument.isdigit()]
    reps = next((int(argument) for argument in arguments if argument.isdigit()), usual_reps)
    for part in parts:
        if not names or part.__name__ in names:
            print(f"\n{part.__name__}")
            part(reps)
