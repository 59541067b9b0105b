"""Two equations as learnt from their sample, which can be evaluated on other data and other outcome paths."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from hsd._types import Floats, Ints
from hsd.design.formula import Formula
from hsd.design.panel import ROW
from hsd.design.table import Table
from hsd.design.weights import Weighting
from hsd.dynamic.history.paths import Paths
from hsd.dynamic.history.walk import Missing
from hsd.dynamic.initial.method import InitialMethod
from hsd.dynamic.outcomes.outcome import ERROR_SECTION, Outcome
from hsd.dynamic.sample.equations import INITIAL, MAIN, Equations, SiftedPaths
from hsd.optimise.links import Between, Correlation
from hsd.optimise.parameters import Block, Layout, Scalar

#: The names of the correlations: of the person effects, of the main rows' other errors, and of the initial rows'.
RHO_A = "rho_a"
RHO = "rho"
INITIAL_RHO = "initial.rho"

#: Beside person effects, a correlation of the other errors that reaches this is on the boundary. The nodes of the
#: integral grow as 1 / sqrt(1 - rho^2).
_LARGEST_RHO_BESIDE_EFFECTS = 0.9999


@dataclass(frozen=True)
class JointEquations:
    """All that a model of two equations has learnt from its sample, but for the values of its parameters.

    Its methods take those as `params`, in the order of the `layout`.
    """

    #: Each equation as a model of its own, with its own parameters under their plain names. Their `read` knows of one
    #: outcome only, and must not be used.
    margins: tuple[Equations, Equations]
    layout: Layout
    #: For each margin, where its parameters stand among all.
    places: tuple[Ints, Ints]
    #: The column of the first outcome if the second equation has it as a regressor, and else None.
    treatment: str | None
    #: The regressors that a main row needs, and the initial method that knows those of an initial row.
    needs: Formula
    method: InitialMethod

    @property
    def outcomes(self) -> tuple[Outcome, Outcome]:
        """The first outcome and the second."""
        first, second = self.margins
        return first.outcome, second.outcome

    @property
    def is_selected(self) -> bool:
        """Whether the second outcome is seen only where the first is 1, or is not censored."""
        return self.margins[1].outcome.selection is not None

    @property
    def is_panel(self) -> bool:
        """Whether the data name people, as against a cross-section, in which each row is one."""
        return self.margins[0].entity != ROW

    @property
    def has_effects(self) -> bool:
        """Whether each equation has a person effect."""
        return self.margins[0].errors.structure.has_effect

    @property
    def has_initial(self) -> bool:
        """Whether the rows from which histories start have equations of their own, as under Heckman's method."""
        return self.margins[0].initial is not None

    def of_margin(self, number: int, params: Floats) -> Floats:
        """The parameters of the first margin (`number` 0) or of the second (1), out of all the model's `params`.

        It serves whether their coefficients are those of the user's regressors or of orthogonalised ones.
        """
        return params[self.places[number]]

    def joint_names(self, number: int) -> dict[str, str]:
        """For each parameter of the first margin (`number` 0) or the second (1), by its plain name, its joint name."""
        names = [self.layout.names[place] for place in self.places[number]]
        return dict(zip(self.margins[number].layout.names, names, strict=True))

    def named_in_margin(self, number: int, values: Mapping[str, float]) -> dict[str, float]:
        """Those of some `values`, by joint name, that belong to one margin, under their plain names."""
        return {plain: values[joint] for plain, joint in self.joint_names(number).items() if joint in values}

    def read(self, data: Any, by: Weighting, missing: Missing) -> SiftedPaths:
        """Prepare new `data` for prediction or simulation, by the same steps that prepared the estimation sample.

        The arguments are those of `Equations.read`. The result's sieve keeps the rows that have all they need. Under
        selection, a kept row that is not known to be selected may lack regressors of the second equation.
        """
        return self.margins[0].sifted(Table.of(data), self.outcomes, self.needs, self.method, by, missing)

    def correlations(self, params: Floats) -> "Correlations":
        """The three correlations among all the model's `params`, with 0 for any that it lacks."""
        by_name = _scalars_by_name(self.layout, params)
        return Correlations(*(by_name.get(name, 0.0) for name in (RHO_A, RHO, INITIAL_RHO)))

    def error_parts(self, number: int, params: Floats) -> "ErrorParts":
        """The two parts of the error of the first margin (`number` 0) or of the second (1), at `params`."""
        by_name = _scalars_by_name(self.margins[number].layout, self.of_margin(number, params))
        sigma_a = by_name.get("sigma_a", 0.0)
        sigma = by_name.get("sigma", 1.0)
        return ErrorParts(
            effect=np.array([sigma_a, sigma_a * by_name.get("theta", 1.0)]),
            other=np.array([sigma, by_name.get("initial.sigma", sigma)]),
        )


class Correlations(NamedTuple):
    """The correlations between the two equations."""

    #: That of the person effects.
    rho_a: float
    #: That of the other errors, in main rows and in initial rows.
    rho: float
    initial_rho: float


class ErrorParts(NamedTuple):
    """What multiplies the two standard normal parts of one equation's error: in main rows, and in initial rows."""

    effect: Floats
    other: Floats


def _scalars_by_name(layout: Layout, params: Floats) -> dict[str, float]:
    """The values of the `params` that are no coefficients. A regressor too may be called sigma, and is left out."""
    scalars = layout.all_scalars
    return dict(zip(layout.names[scalars], params[scalars].tolist(), strict=True))


def for_second_equation(paths: Paths, treatment: str | None) -> Paths:
    """The `paths` of both outcomes, turned to the second, and with the first as the column `treatment` if there is one.

    That column is made of the paths' outcomes, and so follows a path that was simulated or imposed.
    """
    first, second = paths.outcomes.values()
    if treatment is not None:
        paths = paths.assign({treatment: first.kind.as_regressor(first.values)})
    return paths.explaining(second.kind.name)


def section_of(outcome: str, part: str) -> str:
    """The heading of the coefficients of one `outcome` in a `part` of its margin: `MAIN` or `INITIAL`."""
    return outcome if part == MAIN else f"{outcome}, initial rows"


class JointLayout(NamedTuple):
    """All parameters of two equations, and where those of each margin stand among them."""

    layout: Layout
    places: tuple[Ints, Ints]


def lay_out_parameters(margins: Sequence[Equations]) -> JointLayout:
    """Name and order the parameters of two `margins`, and add their correlations.

    First come the main coefficients of both, then any initial ones, then each margin's error parameters. All those
    carry their outcome's name. The correlations come last.
    """
    blocks = []
    places: list[list[int]] = [[], []]
    count = 0
    for part in (MAIN, INITIAL):
        for margin, own_places in zip(margins, places, strict=True):
            block = margin.layout.block(part)
            if block.names:
                outcome = margin.outcome.name
                blocks.append(Block(section_of(outcome, part), [f"{outcome}.{name}" for name in block.names], block.r))
                own_places += range(count, count + len(block.names))
                count += len(block.names)

    scalars: list[Scalar] = []
    for margin, own_places in zip(margins, places, strict=True):
        for scalar in margin.layout.scalars:
            own_places.append(count + len(scalars))
            scalars.append(_named_after(margin.outcome.name, scalar))
    layout = Layout(blocks, [*scalars, *_correlations(margins)])

    # The summary shows an equation's cut points after its regressors.
    cut_names = set()
    for margin, own_places in zip(margins, places, strict=True):
        cut_names |= {layout.names[own_places[place]] for place in margin.errors.cuts}
    for section in layout.sections.values():
        section.sort(key=lambda name: name in cut_names)
    return JointLayout(layout, (np.array(places[0]), np.array(places[1])))


def _named_after(outcome: str, scalar: Scalar) -> Scalar:
    """An error parameter of one margin, such as sigma_a, under the name that it has beside the other's."""
    idle_when = tuple((f"{outcome}.{name}", value) for name, value in scalar.idle_when)
    return replace(scalar, name=f"{outcome}.{scalar.name}", idle_when=idle_when)


def _correlations(margins: Sequence[Equations]) -> list[Scalar]:
    """The parameters that link two `margins`: rho_a if they have effects, rho, and initial.rho if it has rows."""
    scalars = []
    link = Correlation()
    if margins[0].errors.structure.has_effect:
        without_an_effect = tuple((f"{margin.outcome.name}.sigma_a", 0.0) for margin in margins)
        scalars.append(Scalar(ERROR_SECTION, RHO_A, Between(), absent=0.0, idle_when=without_an_effect))
        link = Correlation(_LARGEST_RHO_BESIDE_EFFECTS)
    scalars.append(Scalar(ERROR_SECTION, RHO, link, absent=0.0))
    if margins[0].initial is not None:
        scalars.append(Scalar(ERROR_SECTION, INITIAL_RHO, link, absent=0.0))
    return scalars
