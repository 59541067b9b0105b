"""Tests that sectors pay the same prices, and the source's table of them."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import fdtrc

from hsd._checks import counted, generator, listing, require_count, suggestion
from hsd._errors import DataWarning, InputError, MethodWarning
from hsd._messages import warn
from hsd._types import Floats
from hsd.design.table import label
from hsd.inference.covariance import Covariance
from hsd.inference.estimate import Estimate
from hsd.inference.estimator import Estimator
from hsd.inference.hypotheses import wald
from hsd.report.document import Report
from hsd.report.page import Page, Tabular
from hsd.skills import remarks, unlike, wild
from hsd.skills.estimator import SkillEstimator
from hsd.skills.prices import ObservedPrice, identified
from hsd.skills.system import System

TESTS = ("all", "observed", "unobserved")
_GROUPS_PER_RESTRICTION = 10  # with fewer, a robust Wald test rejects a true null well above its level
_GROUPS_PER_PRICE = 30  # with fewer in some sector, "auto" takes the wild bootstrap whatever it costs
_DRAWS = 999
_FEWER_DRAWS = 199  # for more than _MANY_PRICES, or more than _WORK_FOR_FEWER_DRAWS
_MANY_PRICES = 200
# Work is counted in what a draw spends on one coefficient of one person, which is about a nanosecond.
_WORK_OF_A_SIGN = 100  # drawing a person's sign costs as much as so many coefficients
_WORK_FOR_FEWER_DRAWS = 5_000_000  # beyond this, _DRAWS would take more than about 5 seconds
_MOST_WORK = 25_000_000  # and beyond this, so would _FEWER_DRAWS
_FEWEST_CLUSTERS = 5  # in a sector: with fewer, the wild bootstrap may be unable to reject
_WILD_BOOTSTRAP = f"the wild bootstrap (permutations={_DRAWS})"
#: The figures are from the cases "rare dummy" and "lognormal" of bench/equal_prices.py.
_ASYMPTOTIC_HARM = (
    "The p-values are asymptotic, and may be too low: with heavy-tailed wages or a rare dummy, such tests at 5% "
    "rejected up to 17% of true nulls among 2,000 people, and far more in small samples."
)


@dataclass(frozen=True)
class Comparison:
    """Some sectors of a fit. `places` says where their coefficients stand in `estimate`."""

    systems: Sequence[System]
    places: Sequence[slice]
    estimate: Estimate
    covariance: Covariance

    @staticmethod
    def of(estimator: Estimator, estimate: Estimate, sectors: Sequence[Any] | None = None) -> "Comparison":
        estimator.require_data()
        assert isinstance(estimator, SkillEstimator)
        parts, column = {str(part[0].sector.name): part for part in estimator.parts}, estimator.arguments["sector"]
        if len(names := list(parts)) < 2:
            alone = f"Everybody in the sample has {column} = {names[0]}"
            cause = "Pass sector= to SkillPrices" if column is None else alone
            raise InputError(f"A test of equal prices needs two or more sectors. {cause}.")
        given = names if sectors is None else np.ravel(np.array(sectors, dtype=object))
        wanted = list(dict.fromkeys(str(label(own)) for own in given))
        for name in wanted:
            if name not in names:
                raise InputError(f"{name!r} is no sector of the sample. {suggestion(name, names)}")
        if len(wanted) < 2:
            raise InputError(f"A test of equal prices needs two or more sectors, of {listing(names)}.")
        systems, places = zip(*(parts[name] for name in wanted), strict=True)
        return Comparison(systems, places, estimate, estimator.covariance({"cluster": estimate.options["cluster"]}))

    @property
    def name(self) -> str:
        return " vs. ".join(str(system.sector.name) for system in self.systems)

    @property
    def people(self) -> int:
        return sum(system.sector.count() for system in self.systems)

    def with_pairs(self) -> list["Comparison"]:
        pairs = zip(itertools.combinations(self.systems, 2), itertools.combinations(self.places, 2), strict=True)
        return [self, *(replace(self, systems=s, places=p) for s, p in pairs)] if len(self.systems) > 2 else [self]

    @property
    def residual_df(self) -> int:
        """Equations times people, less all coefficients."""
        return sum(sum(s.sector.count(s.people_with_error(e)) for e in s.equations) - s.size for s in self.systems)

    @property
    def mean_squared_error(self) -> float:
        squares = total_weight = count = 0.0
        for system, place in zip(self.systems, self.places, strict=True):
            sector = system.sector
            for equation in system.equations:
                people = system.people_with_error(equation)
                errors = (sector.values @ system.error_combination(equation, self.estimate.values[place]))[people]
                squares += float(sector.weights[people] @ errors**2)
                total_weight, count = total_weight + sector.weights[people].sum(), count + sector.count(people)
        return squares / total_weight * count / self.residual_df

    def tests(self, permutations: int | str, seed: Any) -> pd.DataFrame:
        """The three tests. `permutations` is the number of draws of the wild bootstrap, or "auto"."""
        is_auto = isinstance(permutations, str) and permutations == "auto"
        rng = generator(seed)
        draws = 0 if is_auto else require_count('permutations, unless it is "auto",', permutations, 0)
        if not self.estimate.converged:
            raise InputError("This fit did not converge or is not identified, so its prices cannot be compared.")
        prices = _Prices(self.systems)
        if is_auto:
            draws = self._automatic_draws(prices.count)

        drawn = self._wild_pvalues(prices, draws, rng, is_required=not is_auto) if draws else None
        table = self._asymptotic(prices, is_alone=drawn is None)
        table.insert(4, "pvalue", table["asymptotic_p"] if drawn is None else drawn)
        table.attrs["permutations"] = 0 if drawn is None else draws
        return table

    def _automatic_draws(self, price_count: int) -> int:
        """The draws of the wild bootstrap under "auto". It takes none only with a warning.

        No count of people makes the asymptotic test safe, since a rare dummy or a heavy tail leaves a few of them to
        decide a price. So only its cost, or gaps that it cannot allow for, rule the bootstrap out.
        """
        usual_draws = _DRAWS if price_count <= _MANY_PRICES else _FEWER_DRAWS
        if self._fewest_groups < _GROUPS_PER_PRICE * price_count:
            return usual_draws
        if self._has_selective_gaps:
            warn(
                MethodWarning,
                f"In {self.name}, gaps go with wages. If they depend on wages that are seen, as method='ml' allows, "
                f"the wild bootstrap rejects equal prices far too often, so it is not used. {_ASYMPTOTIC_HARM}",
            )
            return 0
        if self._work > _MOST_WORK:
            warn(
                MethodWarning,
                f"The wild bootstrap for {self.name} would be slow, so it is not used. {_ASYMPTOTIC_HARM} Pass "
                f"permutations={_FEWER_DRAWS} for the wild bootstrap, or permutations=0 to accept these p-values.",
            )
            return 0
        return usual_draws if self._work <= _WORK_FOR_FEWER_DRAWS else _FEWER_DRAWS

    @property
    def _work(self) -> int:
        """The cost of one draw of the wild bootstrap: signing everybody's scores, and then pooling the coefficients."""
        signing = sum(len(system.sector.members) * (system.size + _WORK_OF_A_SIGN) for system in self.systems)
        coefficients = sum(system.size for system in self.systems)
        return signing + coefficients**2

    @property
    def _has_selective_gaps(self) -> bool:
        """Whether the fit is by maximum likelihood, and wages go with how often a person is seen."""
        if self.estimate.options["method"] != "ml":
            return False
        return bool(remarks.attrition_warnings(list(self.systems), self.covariance))

    @property
    def _fewest_groups(self) -> float:
        """The people or clusters of the smallest sector. Unequal sampling weights leave Kish's effective number."""
        counts: list[float] = []
        for sector in (system.sector for system in self.systems):
            counts.append(self.covariance.groups_among(sector.members))
            if sector.weighting.sampling_weights is not None:
                counts.append(round(len(sector.weights) / np.mean((sector.weights / sector.weights.mean()) ** 2)))
        return min(counts)

    def _wild_pvalues(
        self, prices: "_Prices", draws: int, rng: np.random.Generator, *, is_required: bool
    ) -> Floats | None:
        """Those of the wild bootstrap. Where there is none: an error if it `is_required`, or a warning and None."""
        cluster = self.estimate.options["cluster"]
        clusters = None if cluster is None else self.covariance.units.clusters(cluster)
        try:
            pvalues = wild.pvalues(self.systems, clusters, prices.of, prices.parts, draws, rng)
        except InputError as error:
            obstacle = f"There is no wild bootstrap for {self.name}. {error}"
            if is_required:
                raise InputError(f"{obstacle} permutations=0 gives the asymptotic test alone.") from None
            warn(MethodWarning, f"{obstacle} {_ASYMPTOTIC_HARM}")
            return None
        if clusters is not None:
            self._warn_of_few_clusters()
        if self._has_selective_gaps:
            warn(
                MethodWarning,
                f"In {self.name}, gaps go with wages. If they depend on wages that are seen, method='ml' allows for "
                "that but the wild bootstrap does not, and it may reject equal prices almost always. Trust a "
                "rejection only if asymptotic_p agrees.",
            )
        return pvalues

    def _warn_of_few_clusters(self) -> None:
        counts = {system.sector.name: self.covariance.groups_among(system.sector.members) for system in self.systems}
        few = [f"{name} ({count})" for name, count in counts.items() if count < _FEWEST_CLUSTERS]
        if few:
            warn(
                MethodWarning,
                f"There are fewer than {_FEWEST_CLUSTERS} clusters in sector {listing(few)}. The wild bootstrap then "
                "has few signs to change, and may never reject, however much the prices differ. Do not take a high "
                "p-value for equal prices. Use smaller clusters if those are independent, or merge sectors.",
            )

    def _asymptotic(self, prices: "_Prices", *, is_alone: bool) -> pd.DataFrame:
        """The Wald tests with the fit's covariance. Beside a wild bootstrap, one that does not exist is NaN."""
        estimate, rows = self.estimate, []
        table = np.array([prices.of(k, estimate.values[own], estimate.root[own]) for k, own in enumerate(self.places)])
        for name, part in zip(TESTS, prices.parts, strict=True):
            differences = np.diff(table[:, part], axis=0).reshape(-1, table.shape[2])
            try:
                statistic, df = self._wald(name, differences[:, 0], differences[:, 1:])
            except InputError:
                if is_alone:
                    raise
                statistic, df = np.nan, len(differences)
            f, df_denom = statistic / df, self.residual_df
            if (draws := self._replications) and draws > df:
                # A covariance from so many draws makes the statistic Hotelling's T^2.
                f, df_denom = f * (draws - df) / (draws - 1), min(df_denom, draws - df)
            rows.append((statistic, df, f, df_denom, fdtrc(df, df_denom, f)))
        restrictions = prices.count * (len(self.systems) - 1)
        if is_alone and self._groups <= _GROUPS_PER_RESTRICTION * restrictions and estimate.cov_type != "oim":
            warn(
                MethodWarning,
                f"{self._counts('all', restrictions)}. With {_GROUPS_PER_RESTRICTION} or fewer for each, it rejects "
                f"equal prices too often. Use {_WILD_BOOTSTRAP}, or fewer regressors or periods.",
            )
        return pd.DataFrame(rows, pd.Index(TESTS, name="prices"), ["wald", "df", "f", "df_denom", "asymptotic_p"])

    def _wald(self, name: str, gaps: Floats, root: Floats) -> tuple[float, int]:
        if self._groups <= len(gaps) and self.estimate.cov_type != "oim":
            raise InputError(
                f"{self._counts(name, len(gaps))}, so their covariance is singular. Use {_WILD_BOOTSTRAP}, or "
                "fewer regressors or periods."
            )
        if 0 < self._replications <= len(gaps):
            raise InputError(
                f"The test of {name} prices has {len(gaps)} restrictions, and the bootstrap only {self._replications} "
                f"replications. Use several times as many replications as restrictions, or {_WILD_BOOTSTRAP}."
            )
        try:
            test = wald(gaps, root)
        except InputError:
            raise InputError(
                f"The {len(gaps)} differences in the test of {name} prices have a singular covariance. Is a regressor "
                f"nonzero for fewer people or clusters than the {len(self.systems[0].equations)} equations? Drop it, "
                f"or use {_WILD_BOOTSTRAP}."
            ) from None
        return test.statistic, test.df

    @property
    def _replications(self) -> int:
        """Those behind a bootstrap covariance, and otherwise 0."""
        found = self.estimate.extra.get("replications")
        return 0 if found is None else len(found.values)

    @property
    def _groups(self) -> int:
        return self.covariance.groups_among(np.concatenate([system.sector.members for system in self.systems]))

    def _counts(self, name: str, restrictions: int) -> str:
        groups = self.covariance.count(self._groups)
        return f"The test of {name} prices in {self.name} has {restrictions} restrictions and {groups}"


class _Prices:
    """The prices that the sectors can be compared in, observed and then unobserved."""

    def __init__(self, systems: Sequence[System]) -> None:
        self._systems, self._observed, self._means = systems, _shared_prices(systems), _means_of_levels(systems)
        if not (cut := len(self._observed[0])):
            names = listing(system.sector.name for system in systems)
            raise InputError(
                f"No price of {listing(systems[0].regressor_names)} is identified alike in {names}, because a "
                f"regressor is collinear in one of them. {unlike.ADVICE}"
            )
        self.count = cut + int(systems[0].plan.is_independent.sum()) * systems[0].plan.factors
        #: The prices in each of the `TESTS`.
        self.parts = (slice(None), slice(cut), slice(cut, None))

    def of(self, sector: int, coefficients: Floats, root: Floats) -> Floats:
        """For each price, its value and then its row of the root, from those of this sector's coefficients."""
        system = self._systems[sector]
        values, root = (_centred(system, self._means, own) for own in (coefficients, root))
        relative = np.concatenate(
            [e.wage_coefficients for e in itertools.compress(system.equations, system.plan.is_independent)]
        )
        observed = [price.estimate(values, root) for price in self._observed[sector]]
        return np.vstack([observed, np.column_stack([values, root])[relative]])


def _means_of_levels(systems: Sequence[System]) -> dict[int, float]:
    """The overall mean of each regressor whose price has a level in every equation of every sector."""
    means = {}
    for k in np.flatnonzero(systems[0].varies).tolist():
        if all(
            equation.stands_alone(system.sector.regressor_columns[period, k])
            for system in systems
            for equation in system.equations
            for period in (equation.roles.target, *equation.roles.basis)
        ):
            sectors = [system.sector for system in systems]
            total = sum(np.sum(s.weights @ (s.values[:, s.regressor_columns[:, k]] * s.seen)) for s in sectors)
            means[k] = float(total / sum(np.sum(s.weights @ s.seen) for s in sectors))
    return means


def _centred(system: System, means: dict[int, float], coefficients: Floats) -> Floats:
    """The coefficients with each intercept taken at these means, so that no test depends on where they count from."""
    result, regressors = coefficients.copy(), system.sector.regressor_columns
    for equation in system.equations if system.regressor_names[0] == "Intercept" else ():
        for (k, mean), period in itertools.product(means.items(), (equation.roles.target, *equation.roles.basis)):
            result[equation.place.start] += mean * coefficients[equation.position_of(regressors[period, k])]
    return result


def _shared_prices(systems: Sequence[System]) -> list[list[ObservedPrice]]:
    """For each sector, the observed prices that mean the same in all, less those that follow from the others."""
    found = [{(price.period, price.regressor): price for price in identified(system)} for system in systems]
    first, shared, lost = systems[0], [], []
    for key in dict.fromkeys(key for own in found for key in own):
        if all(key in own for own in found):
            meanings = first.in_common_units(np.array([own[key].meaning for own in found]))
            if np.abs(meanings - meanings[0]).max() < 1e-6:
                shared.append(key)
                continue
        lost.append(f"{first.plan.times[key[0]]}.{first.regressor_names[key[1]]}")
    if lost:
        warn(
            DataWarning,
            f"The tests leave out {counted(len(lost), 'price')} that the sectors do not identify alike, because a "
            f"regressor is collinear in one of them: {listing(lost)}. {unlike.ADVICE}",
        )
    if shared:
        shared = list(
            itertools.compress(shared, first.independent_meanings(np.array([found[0][k].meaning for k in shared])))
        )
    return [[own[key] for key in shared] for own in found]


def report(comparisons: Sequence[Comparison], permutations: int | str, seed: Any) -> Report:
    """One block of three rows for each comparison, under a heading for each number of factors."""
    sections: dict[str, list[list[str]]] = {}
    frames, keys = [], []
    for comparison in comparisons:
        table, factors = comparison.tests(permutations, seed), comparison.systems[0].plan.factors
        mse = comparison.mean_squared_error
        draws = table.attrs["permutations"]
        frames.append(table.assign(system_mse=mse, people=comparison.people, permutations=draws))
        keys.append((factors, comparison.name))
        for number, row in enumerate(table.itertuples(), 1):
            name, error, people = (comparison.name, f"{mse:.6f}", f"{comparison.people:,}") if number == 1 else [""] * 3
            cells = [
                name,
                error,
                str(number),
                f"({row.df}, {row.df_denom})",
                "" if np.isnan(row.f) else f"{row.f:.4f}",
                _probability(row.asymptotic_p),
                _probability(row.pvalue) if draws else "",
                people,
            ]
            sections.setdefault(f"{factors}-factor models", []).append(cells)
    header = ["Sector", "System MSE", "Test", "(DFN, DFD)", "F", "Prob > F", "Bootstrap p", "People"]
    frame = pd.concat(frames, keys=keys, names=["factors", "sectors"])
    footnotes = []
    if counts := sorted(set(frame["permutations"]) - {0}):
        footnotes.append(
            f"Bootstrap p: from {' or '.join(map(str, counts))} draws of a wild bootstrap of the equations' scores "
            "under equal prices. Rely on it where it is given: in small samples Prob > F is too low."
        )
    else:
        for cells in (header, *itertools.chain.from_iterable(sections.values())):
            del cells[-2]
    if any(comparison.estimate.cov_type == "bootstrap" for comparison in comparisons):
        footnotes.append("After a bootstrap, F and DFD are Hotelling's, which allow for the number of replications.")
    methods = dict.fromkeys(f"{c.estimate.method} (covariance: {c.estimate.cov_description})" for c in comparisons)
    notes = [
        "Test 1: all prices are equal across the sectors. Test 2: those of observed skills. Test 3: those of "
        "unobserved skills, relative to the basis. F is the Wald statistic over DFN.",
        *footnotes,
        f"Estimated by {'; '.join(methods)}.",
        *dict.fromkeys(str(message) for comparison in comparisons for message in comparison.estimate.warnings),
    ]
    return Report(Page("Tests of equal skill prices across sectors", [Tabular(header, sections)], frame, {}, notes))


def _probability(value: float) -> str:
    return "" if np.isnan(value) else f"{value:.4f}" if value >= 1e-4 else "<0.0001"
