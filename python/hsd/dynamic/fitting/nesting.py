"""How one dynamic probit lies within another."""

import numpy as np

from hsd._types import Floats
from hsd.dynamic.errors.correlated import OneFactor, Unrestricted
from hsd.dynamic.errors.mass_points import Discrete
from hsd.dynamic.history.terms import REFERENCE_DECAY, Experience
from hsd.dynamic.sample.sample import Sample
from hsd.inference.estimate import Estimate
from hsd.inference.nesting import Nesting, regressors_beyond, scalars_beyond

KNOWN_STAGE = "A likelihood ratio takes the first stage as known. wald_test() allows for its estimation."


def nesting(own: Sample, small: Estimate, other: Sample, large: Estimate) -> Nesting:
    doubts = []
    points = [getattr(sample.equations.errors.structure, "k", 1) for sample in (own, other)]
    if points[1] > points[0]:
        doubts.append(
            "A test of the number of mass points is not chi-square: the further points have no location under the null "
            "hypothesis. Compare bic, or simulate the statistic from the restricted fit."
        )
    if own.stages or other.stages:
        doubts.append(KNOWN_STAGE)

    inner, outer = own.equations.errors.structure, other.equations.errors.structure
    if isinstance(outer, OneFactor) and not inner.scalars:
        doubts.append("One loading alone has no effect under the null hypothesis, so the p-value is only a guide.")

    def beyond(decay: float) -> list[str]:
        return regressors_beyond(
            small, [_columns(own, decay)], large, [_columns(other, large.held.get("decay", decay))]
        )

    nulls = {}
    if len(own.rows) != len(other.rows) or own.equations.method.before != other.equations.method.before:
        outside = _beyond_cells(own, small, other, large)
    elif own.equations.has_decay:
        outside = beyond(float(small.values[small.names.index("decay")]))
    elif other.equations.has_decay:
        # The restricted model has its decay in the formula: lag(y) is a decay of 0, and plain experience one of 1.
        given = [term.decay for term in own.paths.terms if isinstance(term, Experience)]
        tried = {float(decay): beyond(decay) for decay in dict.fromkeys([*given, 1.0, 0.0, REFERENCE_DECAY])}
        fitting = [decay for decay, found in tried.items() if not found]
        outside, nulls = [] if fitting else tried[1.0], {"decay": fitting[0]} if len(fitting) == 1 else {}
        if len(fitting) == len(tried) and "decay" not in large.fixed:
            nulls = {"decay": REFERENCE_DECAY}
            doubts.append("decay has no effect under the null hypothesis, so the p-value is only a guide.")
    else:
        outside = beyond(REFERENCE_DECAY)
    if (own.paths.terms and own.equations.clock.step != other.equations.clock.step) or _other_distances(own, other):
        outside = [*outside, "periods of another length"]
    if inner.scale != outer.scale and "sigma_a" in small.names:
        coefficients = large.names[: other.layout.n_coefficients]
        outside += [
            f"{name} held on another scale" for name in coefficients if name in large.fixed and large.held[name]
        ]
    absorbed = _absorbed(own, small, other, large)
    absorbed += ["decay"] * ("decay" in small.fixed or not own.equations.has_decay)  # the regressors have told
    return Nesting(nulls, [*outside, *scalars_beyond(small, large, absorbed)], doubts)


def _other_distances(own: Sample, other: Sample) -> bool:
    """Whether both have errors that depend on how far apart rows are, and measure that differently."""
    if not all(sample.equations.errors.structure.by_distance for sample in (own, other)):
        return False
    first, second = (sample.paths.panel.take(sample.seen) for sample in (own, other))
    return not np.array_equal(first.gap[~first.is_first], second.gap[~second.is_first])


def _beyond_cells(own: Sample, small: Estimate, other: Sample, large: Estimate) -> list[str]:
    """Where the two sum over different states, the restricted model's regressors must be known on the full one's."""
    equations = own.equations
    is_alike = not own.paths.terms or (
        equations.method.option == other.equations.method.option and equations.integrates
    )
    if not (is_alike and other.equations.integrates and other.equations.initial is None):
        return ["another treatment of unseen outcomes"]
    if lacking := [name for name in equations.main.formula.variables if name not in other.table]:
        return lacking
    return regressors_beyond(small, [equations.main.columns(other.table)], large, [_columns(other, REFERENCE_DECAY)])


def _columns(sample: Sample, decay: float) -> Floats:
    """The regressors of both equations, each 0 in the other's rows."""
    columns, main = sample.layout.r.T @ sample.q.whole(), sample.equations.main
    if sample.equations.has_decay:
        table = sample.paths.with_decay(decay).table.take(sample.kept & ~sample.paths.is_initial)
        columns[: len(main.names), ~sample.rows.is_initial] = main.columns(table)
    return columns


def _absorbed(own: Sample, small: Estimate, other: Sample, large: Estimate) -> list[str]:
    """The restricted errors' parameters whose correlations the full structure gives with parameters of other names."""
    inner, outer = own.equations.errors.structure, other.equations.errors.structure
    names = [scalar.name for scalar in inner.scalars]
    if isinstance(inner, Discrete) or isinstance(outer, Discrete) or type(inner) is type(outer):
        return []
    if not isinstance(outer, OneFactor | Unrestricted) or any(s.name in large.fixed for s in outer.scalars):
        return []
    if isinstance(outer, Unrestricted):
        return names
    # One factor gives equal correlations, and over three periods those of a Markov chain.
    is_short = len(np.unique(own.rows.wave)) <= 3
    return [name for name in names if name in ("sigma_a", "theta") or (is_short and name != "ma")]
