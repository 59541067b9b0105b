"""The regressors of two equations that history dictates, as lag(home) = 1 makes lag(wage) = 0.

Effects and paths follow one rule. The first equation has all rows, and so decides for the variables of both: what holds
only among the selected is no tie. A treatment is never tied, since the model explains it.
"""

from hsd.dynamic.after.effects.tie_search import find_ties
from hsd.dynamic.joint.sample.sample import JointSample
from hsd.inference.ties import Ties


def ties_by_equation(sample: JointSample) -> tuple[Ties, Ties]:
    """The ties of the first equation's regressors, and those of the second's. One on a variable of both is in each."""
    first, second = sample.margins
    of_first = find_ties(first)
    second_variables = set(second.equations.main.formula.variables)
    on_terms = of_first.of_terms(sample.paths.term_names)
    shared = [tie for tie in on_terms.members if second_variables.issuperset(tie.regressor.variables)]
    return of_first, Ties([*shared, *_ties_of_second_alone(sample).members])


def ties_of_both(sample: JointSample) -> Ties:
    """The ties of either equation, each once, to the history terms that the formulas have and an effect can set."""
    terms = sample.paths.term_names
    if not terms:
        return Ties()
    of_first = find_ties(sample.margins[0])
    return Ties([*of_first.members, *_ties_of_second_alone(sample).members]).of_terms(terms)


def _ties_of_second_alone(sample: JointSample) -> Ties:
    """The ties in the second equation's rows, except those on which the first equation decides."""
    first, second = sample.margins
    first_variables = set(first.equations.main.formula.variables)
    terms = sample.paths.term_names
    ties = []
    for tie in find_ties(second).members:
        names = tie.regressor.variables
        is_decided = first_variables.issuperset(names) and tie.state.term.name in terms
        if not is_decided and sample.equations.treatment not in names:
            ties.append(tie)
    return Ties(ties)
