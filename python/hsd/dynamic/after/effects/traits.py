"""Regressors that never or hardly change within a person, and the methods that do not identify their effects.

Such a trait moved the first outcome too. Wooldridge's method lets the person effect depend on the first outcome, so the
trait's coefficient is its effect less what the first outcome already says of it (Wooldridge 2005). Orme's residual is
orthogonal to the regressors of its first stage. So it has this fault in full only for a trait that the stage lacks, and
a small part of it for the others, which grows with the person effect: see bench/constant_regressors.py.

A regressor that changes slowly has part of the fault, unless its mean or its first value is a control.
"""

import itertools
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from hsd._errors import MethodWarning
from hsd._messages import warn
from hsd._types import Bools, Floats
from hsd.design.panel import Panel
from hsd.design.table import Column, factorize, is_numeric
from hsd.dynamic.initial.method import numbered
from hsd.dynamic.sample.sample import Sample
from hsd.report.caveats import Caveat, on_held

# Below this share of its variance within people, a regressor's coefficient rests mostly on differences between them.
_WITHIN_SHARE = 0.1
# Below this share, it loses more than a tenth of its effect, with six waves and sigma_a = 1.
_SLOW_SHARE = 2 / 3
# Controls that explain more than this share of its means or of its first values stand for those.
_CONTROLLED_SHARE = 0.5
# Beyond this coefficient of Orme's residual, with Var u = 1, a trait loses a tenth of its effect.
_STRONG_RESIDUAL = 1.0

_BRIEF = "net of the first outcome; Heckman's method gives the whole effect"
_CAUSE = "A regressor that never or hardly changes within a person has moved her first outcome too"
_SIZE = "may be understated by half or more"
_WOOLDRIDGE = Caveat(
    (), _BRIEF, f"{_CAUSE}, which Wooldridge's method holds fixed. So its effect is not identified, and {_SIZE}."
)
_ORME_OMITS = Caveat(
    (), _BRIEF, f"{_CAUSE}, and Orme's first stage leaves it out. So its effect {_SIZE}. Add it to that stage."
)
_ORME_APPROXIMATES = Caveat(
    (),
    f"partly {_BRIEF}",
    f"{_CAUSE}. Orme's residual allows for that only roughly, and with so large a person effect its effect may be "
    "understated by a tenth to a quarter.",
)
_SLOW_CAUSE = "A regressor that changes slowly has moved a person's first outcome too"
_SLOW_SIZE = "may be understated by a tenth to a third, or more if the person effect is large"
#: For each caveat on traits, that on regressors that change slowly.
_IF_SLOW = {
    _WOOLDRIDGE: Caveat(
        (),
        f"partly {_BRIEF}",
        f"{_SLOW_CAUSE}, which Wooldridge's method holds fixed. So its effect {_SLOW_SIZE}. Add it to Wooldridge's "
        "means= and first=.",
    ),
    _ORME_OMITS: Caveat(
        (),
        f"partly {_BRIEF}",
        f"{_SLOW_CAUSE}, and Orme's first stage leaves it out. So its effect {_SLOW_SIZE}. Add it to that stage.",
    ),
}


@dataclass(frozen=True)
class _Variation:
    """How a regressor varies. The default is that of one which the data show nothing against."""

    is_trait: bool = False
    #: Whether it is no trait, but lasts long enough to matter, and no control allows for that.
    is_slow: bool = False


def caveats_on_trait_effects(sample: Sample, params: Floats) -> list[Caveat]:
    """The caveats on the variables whose effects are net of the first outcome."""
    equations = sample.equations
    others = {*equations.controls, *(term.name for term in sample.paths.terms), equations.time}
    regressors = [name for name in equations.main.variables if name not in others]
    residual = numbered("residual", sample.paths.kind.name, 0)
    suspects: dict[Caveat, list[str]] = {}
    if numbered("first", sample.paths.kind.name, 0) in equations.controls:
        suspects[_WOOLDRIDGE] = regressors
    elif residual in equations.main.names:
        assert equations.method.opening is not None
        in_first_stage = equations.method.opening.variables
        suspects[_ORME_OMITS] = [name for name in regressors if name not in in_first_stage]
        if abs(_standardised(sample, params, residual)) > _STRONG_RESIDUAL:
            suspects[_ORME_APPROXIMATES] = [name for name in regressors if name in in_first_stage]
    caveats = []
    for caveat, names in suspects.items():
        variations = _variations(sample, names)
        caveats.append(replace(caveat, names=tuple(name for name in names if variations[name].is_trait)))
        if caveat in _IF_SLOW:
            caveats.append(replace(_IF_SLOW[caveat], names=tuple(name for name in names if variations[name].is_slow)))
    return [caveat for caveat in caveats if caveat.names]


def _standardised(sample: Sample, params: Floats, name: str) -> float:
    """A coefficient of the main equation, over sigma if the outcome has units."""
    equations = sample.equations
    coefficient = float(params[equations.main.names.index(name)])
    if not equations.errors.has_units:
        return coefficient
    return coefficient / float(equations.errors.of_outcome(equations.error_values(params))[0])


def warn_if_held(sample: Sample, params: Floats, at: Collection[str] | None) -> list[Caveat]:
    """Warn if a prediction sets such a variable for everybody, and give the caveats of that prediction."""
    if not at:
        return []
    caveats = on_held(caveats_on_trait_effects(sample, params), at)
    for caveat in caveats:
        warn(MethodWarning, caveat.note)
    return caveats


def caveats_on_trait_coefficients(sample: Sample, params: Floats) -> list[Caveat]:
    """The caveats on the coefficients that carry the level of such a variable's effect.

    Those are its own columns, or its interactions if it has none: f:C(t) alone has the effect of f in each period,
    but beside f it has only the differences between periods.
    """
    main = sample.equations.main
    on_variables = caveats_on_trait_effects(sample, params)
    lasting = {name for caveat in on_variables for name in caveat.names}
    is_own = ~main.reading(set(main.variables) - lasting)
    lasting_parts = [frozenset(name for name in lasting if column.reads([name])) for column in main.regressors]
    with_own_column = set(itertools.compress(lasting_parts, is_own))
    is_level = is_own | np.array([part not in with_own_column for part in lasting_parts], dtype=bool)
    caveats = []
    for caveat in on_variables:
        is_net = main.reading(caveat.names) & is_level
        if is_net.any():
            caveats.append(replace(caveat, names=tuple(itertools.compress(sample.layout.names, is_net))))
    return caveats


def net_without_data(choices: Mapping[str, str]) -> list[Caveat]:
    """For a saved fit that does not say which regressors are traits. `choices` are those of its sample."""
    if choices.get("Initial conditions") != "Wooldridge":
        return []
    return [replace(_WOOLDRIDGE, names=("any regressors that never change",), is_general=True)]


def traits(sample: Sample, names: Iterable[str]) -> list[str]:
    """Those of these variables that never or hardly change within a person.

    If mean(x) is a control, x is a trait only if it never changes, for its coefficient then rests on its changes.
    """
    return [name for name, variation in _variations(sample, names).items() if variation.is_trait]


def _variations(sample: Sample, names: Iterable[str]) -> dict[str, _Variation]:
    paths = sample.paths
    row_weights = np.where(sample.seen, sample.units.weighting.values(paths.table), 0)
    person_weights = paths.panel.totals(row_weights) / np.maximum(paths.panel.totals(sample.seen * 1), 1)
    weights = paths.panel.spread(person_weights)
    rows = paths.is_seen & ~np.isnan(paths.outcome) & (weights > 0)
    table = paths.table.take(rows)
    panel = paths.panel.take(rows)
    controls = [table[name] for name in sample.equations.controls if table.numeric_type(name) is not None]
    return {name: _variation(table[name], panel, weights[rows], controls) for name in names}


def _variation(column: Column, panel: Panel, weights: Floats, controls: list[Column]) -> _Variation:
    is_known: Bools = np.isfinite(column) if is_numeric(column) else factorize(column)[0] >= 0
    column = column[is_known]
    panel = panel.take(is_known)
    if panel.is_first.all():  # nobody is seen twice, so the data cannot tell
        return _Variation()
    if not panel.anybody_changes(column):
        return _Variation(is_trait=True)

    weights = weights[is_known][panel.is_first]
    root = np.sqrt(weights / weights.sum())
    given = np.column_stack([np.ones(len(weights)), *(control[is_known][panel.is_first] for control in controls)])
    given[:, 1:] -= root**2 @ given[:, 1:]
    given = np.nan_to_num(given) * root[:, None]
    given /= np.maximum(np.linalg.norm(given, axis=0), np.finfo(float).tiny)
    within = 0.0
    # Sums of squares of people's means and of their first values: about the overall mean, and given the controls.
    total = np.zeros(2)
    unexplained = np.zeros(2)
    for values in _as_numbers(column):
        means = panel.totals(values) / panel.lengths
        within += weights @ panel.totals((values - panel.spread(means)) ** 2) / (weights @ (panel.lengths - 1))
        summaries = np.column_stack([means, values[panel.is_first]])
        summaries = (summaries - root**2 @ summaries) * root[:, None]
        total += np.sum(summaries**2, axis=0)
        unexplained += np.sum((summaries - given @ np.linalg.lstsq(given, summaries)[0]) ** 2, axis=0)
    between = unexplained[0]
    if within < _WITHIN_SHARE * (within + between):
        return _Variation(is_trait=True)

    is_controlled = np.any(unexplained < (1 - _CONTROLLED_SHARE) * total)
    # The mean of T independent draws has 1 / T of their variance, which is no lasting difference between people.
    lasting = between - within * (root**2 @ (1 / panel.lengths))
    return _Variation(is_slow=bool(not is_controlled and within < _SLOW_SHARE * (within + lasting)))


def _as_numbers(column: Column) -> Iterator[Floats]:
    """The column itself, or a dummy for each of its categories."""
    if is_numeric(column):
        yield np.asarray(column, dtype=np.float64)
        return
    codes, levels = factorize(column)
    for code in range(len(levels)):
        yield (codes == code).astype(np.float64)
