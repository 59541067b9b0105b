"""The caveats on *traits*, regressors that never or hardly change within a person, whose effects some methods miss.

A trait moved the first outcome too. Wooldridge's method lets the person effect depend on the first outcome, so the
trait's coefficient is its effect less what the first outcome already says of it (Wooldridge 2005). Orme's residual is
orthogonal to the regressors of its first stage. So it has this fault in full only for a trait that the stage lacks, and
a small part of it for the others, which grows with the person effect: see bench/constant_regressors.py.

A regressor that changes slowly has part of the fault, unless its mean or its first value is a control.
"""

import itertools
from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np

from hsd._errors import MethodWarning
from hsd._messages import warn
from hsd._types import Bools, Floats
from hsd.design.matrix import Design
from hsd.dynamic.after.effects.variation import Variation, variations
from hsd.dynamic.initial.method import numbered
from hsd.dynamic.sample.equations import Equations
from hsd.dynamic.sample.sample import Sample
from hsd.report.caveats import Caveat, on_held

#: Beyond this coefficient of Orme's residual, with Var u = 1, a trait loses a tenth of its effect.
_STRONG_RESIDUAL = 1.0

# The caveats as yet without the names of the regressors that they concern.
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
#: For a caveat on traits, the milder one that holds for regressors that change slowly.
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


def caveats_on_trait_effects(sample: Sample, params: Floats) -> list[Caveat]:
    """The caveats on regressors that change little or never within a person, whose effects may be understated.

    Such a regressor moved the first outcome too, and Wooldridge's and Orme's methods control for that outcome. Each
    caveat names the variables that it concerns. `params` are the model's estimates.
    """
    caveats = []
    for caveat, suspects in _suspects_by_caveat(sample, params).items():
        variation_of = variations(sample, suspects)
        trait_names = tuple(name for name in suspects if variation_of[name] is Variation.TRAIT)
        slow_names = tuple(name for name in suspects if variation_of[name] is Variation.SLOW)
        if trait_names:
            caveats.append(replace(caveat, names=trait_names))
        if slow_names and caveat in _IF_SLOW:
            caveats.append(replace(_IF_SLOW[caveat], names=slow_names))
    return caveats


def _suspects_by_caveat(sample: Sample, params: Floats) -> dict[Caveat, list[str]]:
    """Find the regressors whose effects the initial-conditions method may understate, if they change little over time.

    The result maps each caveat, a note for a table of results, to their names. Wooldridge's method may understate the
    effect of any such regressor. Orme's may if its first stage lacks the regressor, or if the first stage's residual
    has a large coefficient in the estimates `params`. Other methods have no caveats.
    """
    equations = sample.equations
    history_names = sample.paths.term_names
    exempt = {*equations.controls, *history_names, equations.time}
    regressors = [name for name in equations.main.variables if name not in exempt]

    outcome = sample.paths.kind.name
    first_outcome = numbered("first", outcome, order=0)
    if first_outcome in equations.controls:
        return {_WOOLDRIDGE: regressors}

    residual = numbered("residual", outcome, order=0)
    if residual not in equations.main.names:
        return {}
    assert equations.method.opening is not None
    in_first_stage = equations.method.opening.variables
    suspects = {_ORME_OMITS: [name for name in regressors if name not in in_first_stage]}
    if abs(_standardised_coefficient(equations, params, residual)) > _STRONG_RESIDUAL:
        suspects[_ORME_APPROXIMATES] = [name for name in regressors if name in in_first_stage]
    return suspects


def _standardised_coefficient(equations: Equations, params: Floats, name: str) -> float:
    """The main equation's coefficient `name` in `params`, over the error's scale sigma if the outcome has units.

    A Tobit's outcome has units, and a probit's has none.
    """
    place = equations.main.names.index(name)
    coefficient = float(equations.coefficients(params).main[place])
    if not equations.errors.has_units:
        return coefficient
    sigma, *_ = equations.errors.of_outcome(equations.error_values(params))
    return coefficient / float(sigma)


def warn_if_held(sample: Sample, params: Floats, at: Collection[str] | None) -> list[Caveat]:
    """Warn if a variable that the user sets for everybody, named in `at`, has an effect that may be understated.

    That befalls regressors that change little within a person, if the model, with the estimates `params`, controls for
    the first outcome. It returns the warnings as caveats, the notes that go with a table of results.
    """
    if not at:
        return []
    caveats = on_held(caveats_on_trait_effects(sample, params), at)
    for caveat in caveats:
        warn(MethodWarning, caveat.note)
    return caveats


def caveats_on_trait_coefficients(sample: Sample, params: Floats) -> list[Caveat]:
    """The caveats on coefficients that may be understated because the model controls for the first outcome.

    They are those of regressors that change little within a person. Each caveat names coefficients, not variables, and
    leaves out interactions that only measure differences in an effect. `params` are the model's estimates.
    """
    design = sample.equations.main
    on_variables = caveats_on_trait_effects(sample, params)
    lasting: set[str] = set()
    for caveat in on_variables:
        lasting.update(caveat.names)
    carries_level = _columns_carrying_levels(design, lasting)

    caveats = []
    for caveat in on_variables:
        is_net = design.reading(caveat.names) & carries_level
        if is_net.any():
            coefficient_names = tuple(sample.equations.names_of(is_net))
            caveats.append(replace(caveat, names=coefficient_names))
    return caveats


def _columns_carrying_levels(design: Design, lasting: set[str]) -> Bools:
    """Marks the columns of `design` whose coefficients measure a `lasting` variable's effect, not differences in it.

    `lasting` names variables that change little within a person. Such a variable f has its own columns marked, or its
    interactions if it has none: f:C(t) alone has the effect of f in each period, but beside f it has only the
    differences between periods. The mark means nothing for a column that reads no lasting variable.
    """
    changing = set(design.variables) - lasting
    reads_only_lasting = ~design.reading(changing)
    lasting_by_column = []
    for column in design.regressors:
        lasting_by_column.append(frozenset(name for name in lasting if column.reads([name])))

    with_own_column = set(itertools.compress(lasting_by_column, reads_only_lasting))
    lacks_own_column = np.array([names not in with_own_column for names in lasting_by_column], dtype=bool)
    return reads_only_lasting | lacks_own_column


def caveats_of_old_file(choices: Mapping[str, str]) -> list[Caveat]:
    """A list of the caveat that Wooldridge's method may understate the effects of regressors that never change.

    It is for a saved fit that lacks the data to tell which those are. `choices` has the model's options in words, as
    its summary shows them. The list is empty for any other initial method.
    """
    if choices.get("Initial conditions") != "Wooldridge":
        return []
    return [replace(_WOOLDRIDGE, names=("any regressors that never change",), is_general=True)]
