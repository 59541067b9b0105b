"""The results of the model of skill prices."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np
import pandas as pd

from hsd._checks import counted, listing, require_choice, require_count
from hsd._errors import DataWarning, InputError, MethodWarning
from hsd._messages import warn
from hsd._names import known_as
from hsd._types import Floats
from hsd.inference.delta import POSITIVE, implied_frame
from hsd.inference.estimate import Estimate
from hsd.inference.hypotheses import ChiSquareTest
from hsd.inference.restrictions import restrictions
from hsd.report.document import Report
from hsd.results.result import Result, fit_of
from hsd.skills import choice, equality, equality_report, first_stage, gmm, scores, tables, unlike
from hsd.skills.algebra import independent_rows
from hsd.skills.comparison import Comparison
from hsd.skills.estimator import SkillEstimator
from hsd.skills.plan import Plan

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: By default `compare_factors` goes up to so many factors, or to those of the fit if they are more.
_USUAL_MOST_FACTORS = 5


class SkillPricesResult(Result):
    """Estimated skill prices. `params` are the coefficients of each period's equation."""

    _estimator: SkillEstimator

    def unobserved_prices(self, alpha: float = 0.05) -> pd.DataFrame:
        """The prices of the unobserved skills by sector and period, with intervals of coverage 1 - `alpha`.

        Unobserved skills have no units, so their prices are relative to the basis: the periods, one for each skill,
        whose wages stand in for them. Each skill is named after one of those periods. There its price is 1, and the
        other skills' prices are 0. If the equations have different bases, that of the first is used.

        Examples
        --------
        >>> import hsd
        >>> data = hsd.simulate.skill_prices(20_000, [2.0, 2.4, 3.0])
        >>> fit = hsd.SkillPrices("wage ~ 1", data, entity="id", time="time").fit()
        >>> fit.unobserved_prices()["estimate"].round(1).tolist()
        [1.0, 1.2, 1.5]
        """
        return tables.unobserved_table(self._estimator, self._estimate, alpha)

    def observed_prices(self, basis_prices: Mapping[str, Any] | None = None, alpha: float = 0.05) -> pd.DataFrame:
        """The prices w(t) of the regressors (observed skills) by sector and period, as far as the data identify them.

        Each period's wage is regressed on the wages of the basis: the periods that stand in for the unobserved skills.
        Call those wages' coefficients A. For a regressor that never changes, such as schooling, the equation then
        identifies only w(t) - A w(basis).

        The column `kind` says what each row is. A "level" is w(t) itself, for a regressor that varies enough over time.
        A "contrast" is w(t) - A w(basis). A "normalised" row is w(t), given the w(basis) in `basis_prices`. Intervals
        have the coverage 1 - `alpha`.

        Parameters
        ----------
        basis_prices : mapping, optional
            For regressors that never change, the price that you assume in the basis: a number; one for each of its
            periods, in the order of `basis` or labelled by period; or a mapping from sectors to those. Standard errors
            take it as known.

        Examples
        --------
        >>> import hsd
        >>> data = hsd.simulate.skill_prices(20_000, [1.0, 1.2, 1.5], {"educ": [0.5, 0.7, 0.9]})
        >>> fit = hsd.SkillPrices("wage ~ educ", data, entity="id", time="time").fit()
        >>> fit.observed_prices({"educ": 0.5}).xs("educ", level="skill")["estimate"].round(1).tolist()
        [0.5, 0.7, 0.9]
        """
        table = tables.observed_table(self._estimator, self._estimate, basis_prices, alpha)
        self._mergers.warn_of_unlike_prices(self._estimator.sample.names)
        return table

    def first_stage(self) -> pd.DataFrame:
        """A table of the strength of the instruments, for each endogenous wage in each period's equation.

        The endogenous wages are those of the basis: the periods that stand in for the unobserved skills. `f` is the
        robust or clustered first-stage F on `df` degrees of freedom, with `partial_r2` beside it. With several factors
        both are conditional on the other basis wages, as by Sanderson and Windmeijer. The fit warns of an F below 10.
        """
        if "first_stage" in self._estimate.extra and not self._is_reclustered:
            return self._estimate.extra["first_stage"].copy()
        estimator = self._estimator.prepared(instrumented=True)
        return first_stage.strength_table(estimator.systems, estimator.covariance(self._sandwich_options))

    def test_overidentification(self) -> ChiSquareTest:
        """Hansen's J at the efficient GMM estimate, whatever the method of this fit, on the true rank of the moments.

        It rejects if there are more skills than `factors`, or errors are correlated with those of the instruments.

        Examples
        --------
        >>> import hsd
        >>> data = hsd.simulate.skill_prices(500, [1.0, 1.1, 1.2, 1.3, 1.4, 1.5])
        >>> hsd.SkillPrices("wage ~ 1", data, entity="id", time="time").fit().test_overidentification().df
        9
        """
        test = self._estimate.extra.get("j")
        if test is None or self._is_reclustered:
            estimator = self._estimator.prepared(instrumented=True)
            options = self._sandwich_options
            gmm_estimate = gmm.fit(estimator.systems, estimator.covariance(options), options["maxiter"])
            test = gmm_estimate.extra["j"]
            for caution in gmm_estimate.warnings:
                caution.give()
        if not test.df:
            raise InputError(
                f"With {counted(self._plan.factors, 'factor')}, these {len(self._plan.times)} periods and their "
                "instruments identify the model exactly, so there is nothing to test."
            )
        return test

    def test_equal_prices(
        self, sectors: Sequence[Any] | None = None, *, permutations: int | str = "auto", seed: int = 0
    ) -> pd.DataFrame:
        """Wald tests that `sectors`, by default all, pay the same prices: for all, observed, and unobserved skills.

        `wald` uses the fit's covariance, `f` is `wald` over `df`, and `asymptotic_p` comes from F(df, df_denom),
        where `df_denom` is equations times people less all coefficients. After a bootstrap, `f` and `df_denom` are
        Hotelling's. Restrictions that follow from the others, as under rotating bases, are not counted.

        `pvalue` is the one to report. It is the asymptotic one if ``attrs["permutations"]`` is 0. Otherwise it comes
        from a wild bootstrap under equal prices, which gives the errors of each person or cluster a random sign. So
        sectors may differ in size and variances. Its statistic is a score test on the instrumented equations,
        whatever the method of the fit.

        Parameters
        ----------
        sectors : list, optional
            The sectors to compare, as values of the model's `sector` column.
        permutations : int or "auto"
            The number of draws of the wild bootstrap, or 0 for none. "auto" takes 999, or 199 for more than 200 prices
            or about 40,000 people. It takes none, and warns, beyond about 200,000 people, or after ``method="ml"`` in a
            large sample where missing periods are related to wages. With 999 draws no `pvalue` is below 0.001.
        seed : int
            Fixes the bootstrap's random signs.

        Examples
        --------
        >>> import hsd
        >>> data = hsd.simulate.skill_prices(1000, [1.0, 1.1, 1.2, 1.3], {"educ": 0.1}).eval("odd = id % 2")
        >>> fit = hsd.SkillPrices("wage ~ educ", data, entity="id", time="time", sector="odd").fit()
        >>> fit.test_equal_prices()["df"].to_dict()
        {'all': 9, 'observed': 6, 'unobserved': 3}
        """
        comparison = Comparison.of(self._estimator, self._estimate, sectors)
        return equality.equal_price_tests(comparison, permutations, seed)

    def equal_prices_report(
        self, *others: SkillPricesResult, permutations: int | str = "auto", seed: int = 0
    ) -> Report:
        """The tests that sectors pay equal prices for skills, as a table for a paper, laid out as Heckman's.

        With more than two sectors it adds each pair. `others` are further results, for other sectors or numbers of
        factors, which go in the same table. As in `test_equal_prices`, `permutations` is the number of draws of a wild
        bootstrap, and `seed` fixes them. Bootstrap p-values get a column of their own.
        """
        for other in others:
            if not isinstance(other, SkillPricesResult):
                raise InputError(
                    f"equal_prices_report takes further results of SkillPrices, not a {type(other).__name__}."
                )
        comparisons = []
        for result in (self, *others):
            fit = fit_of(result)
            comparisons += Comparison.of(fit.estimator, fit.estimate).with_pairs()
        return equality_report.build_report(comparisons, permutations, seed)

    def compare_factors(self, most: int | None = None) -> pd.DataFrame:
        """A table for choosing the number of unobserved skills (factors), with a row for each from 1 to `most`.

        By default `most` is 5, or this fit's number if that is more, but no more than the periods allow. Each row comes
        from a fit by maximum likelihood and one by GMM.

        With too few factors, Hansen's test rejects: see `j`, `j_df` and `j_pvalue`. With too many, the smallest
        first-stage F, `weakest_f`, is low. Both are from GMM, in which the wages of the periods in `basis` stand in for
        the skills. Those periods are chosen so that their skill prices, by maximum likelihood, are far from collinear.
        `llf`, `aic` and `bic` are by maximum likelihood, and NaN with sampling weights. `remarks` says what went wrong.
        """
        periods = len(self._plan.times)
        limit = (periods - 1) // 2
        if most is None:
            most = min(limit, max(_USUAL_MOST_FACTORS, self._plan.factors))
        most = require_count("most", most)
        if most > limit:
            raise InputError(f"{periods} periods allow at most {counted(limit, 'factor')}, not {most}.")
        return choice.compare_factors(self._estimator, most, self._sandwich_options)

    def skill_scores(self, data: Any = None) -> pd.DataFrame:
        """Each person's unobserved skills, as best predicted linearly from the wages that she has.

        Skills are in units of the wages of the `basis` periods, and net of the regressors that never change, from which
        they cannot be told. `data` defaults to the estimation sample. People with no usable wage, or several sectors,
        have no row.

        Examples
        --------
        >>> import hsd
        >>> data = hsd.simulate.skill_prices(500, [1.0, 1.1, 1.2, 1.3])
        >>> scores = hsd.SkillPrices("wage ~ 1", data, entity="id", time="time").fit().skill_scores()
        >>> round(float(scores["skill[1]"].corr(data.groupby("id")["skill1"].first())), 2)
        0.98
        """
        predictor = scores.Predictor(self._estimator, self._estimate, data)
        return predictor.by_person().scores

    def predict(self, data: Any = None, kind: str = "mean") -> pd.Series:
        """Predicted wages for the rows of `data`, by default the model's own.

        Parameters
        ----------
        data : data frame, optional
            Rows that lack a regressor get NaN, as do those of the model's own data that are outside the sample.
        kind : {"mean", "person"}
            "mean" is the wage at the average unobserved skills of people with the same time-invariant regressors.
            "person" adds the pay for the person's own `skill_scores`, and so needs some of her wages.
        """
        require_choice("kind", kind, ("mean", "person"))
        predictor = scores.Predictor(self._estimator, self._estimate, data)
        values = predictor.mean() if kind == "mean" else predictor.by_person().wages
        return pd.Series(values, predictor.data.labels, name=self._estimator.outcome)

    def plot_prices(
        self, ax: Axes | None = None, *, skill: str | None = None, alpha: float = 0.05, label: str | None = None
    ) -> Axes:
        """Plot the price of a skill over time, with a line and a pointwise 1 - `alpha` interval for each sector.

        `skill` is a name in `unobserved_prices` or `observed_prices`, by default the first unobserved skill. A further
        call on the same axes adds its lines, and `label` names them in the legend.
        """
        plan = self._plan
        skills = [*plan.skill_names, *self._estimator.sample.names]
        skill = skills[0] if skill is None else known_as(skill, skills)
        require_choice("skill", skill, skills)

        if skill in plan.skill_names:
            table = self.unobserved_prices(alpha).xs(skill, level="skill")
            reference_period = plan.reference[plan.skill_names.index(skill)]
            subject = "unobserved skill" if plan.factors == 1 else skill
            title = f"Price of {subject} ({plan.times[reference_period]} = 1)"
        else:
            observed = tables.observed_table(self._estimator, self._estimate, None, alpha)
            table = tables.rows_of_regressor(observed, skill)
            self._mergers.warn_of_unlike_prices([skill])
            is_level = table["kind"].iloc[0] == "level"
            title = f"Price of {skill}" if is_level else f"Contrast in the price of {skill}"
        return tables.plot_table(self._estimator, table, title, ax, label)

    def wald_test(self, hypotheses: Any) -> ChiSquareTest:
        """Test linear restrictions on the coefficients jointly. `hypotheses` is as for any result, such as "a = b".

        Where the coefficients depend on each other, as under ``basis="rotating"``, restrictions that are not
        independent of earlier ones are left out with a warning. A restriction is refused if it compares coefficients
        that do not mean the same in their sectors, as when one sector lacks the base level of some dummies.
        """
        matrix, values = restrictions(hypotheses, self._estimate.names)
        faults = self._unlike_comparisons(matrix)
        if faults.is_unlike.any():
            raise InputError(f"This hypothesis compares unlike coefficients across sectors. {faults.explanation}")

        tangents = self._estimator.tangents(self._estimate.options)
        if tangents is not None:
            is_implied = independent_rows(matrix) & ~independent_rows(matrix @ tangents)
            if is_implied.any():
                warn(
                    MethodWarning,
                    f"The model ties {is_implied.sum()} of these {len(is_implied)} restrictions to earlier ones, so "
                    "only the others are tested.",
                )
                matrix = matrix[~is_implied]
                values = values[~is_implied]
        return super().wald_test((matrix, values))

    def delta(self, function: Callable[[pd.Series], Any], alpha: float = 0.05) -> pd.DataFrame:
        """A table of any smooth function of the parameters, with delta-method errors and 1 - `alpha` intervals.

        `function` takes the Series of parameters, and gives one number or several. A value is NaN, with a warning, if
        it compares coefficients that do not mean the same in their sectors, as when one sector lacks the base level of
        some dummies.
        """
        table = super().delta(function, alpha)
        if self._estimator.has_data and not self._mergers.all:
            return table

        def on_arrays(coefficients: Floats) -> Floats:
            """The user's function, from an array of all coefficients to a flat array of its values."""
            output = function(self._series(coefficients, "estimate"))
            if isinstance(output, Mapping):
                output = pd.Series(output)
            return np.asarray(output, dtype=np.float64).ravel()

        faults = self._unlike_comparisons(unlike.slopes_of(on_arrays, self._estimate))
        if faults.is_unlike.any():
            warn(DataWarning, f"What compares unlike coefficients across sectors is NaN. {faults.explanation}")
            table.loc[faults.is_unlike] = np.nan
        return table

    def margeff(self, *args: Any, **options: Any) -> NoReturn:
        """Not available: wages are linear in skills, and their effects are the prices."""
        raise InputError("In SkillPrices the effects of regressors are their prices. Use observed_prices().")

    @functools.cached_property
    def _mergers(self) -> unlike.Mergers:
        """The regressors that one sector dropped as collinear and another kept.

        A dropped regressor's price merges into its sector's other coefficients. Those then mean something else than in
        the other sector, and must not be compared with them.
        """
        return unlike.Mergers(self._estimator.systems)

    def _unlike_comparisons(self, slopes: Floats) -> unlike.Faults:
        """Find which functions of the coefficients compare ones that do not mean the same in different sectors.

        That happens where one sector dropped a regressor as collinear and another kept it. `slopes` has a row for each
        function, with its derivatives by all coefficients. The result marks the faulty functions in `is_unlike`, and
        has an `explanation`. A result that was loaded without data cannot tell: it marks none, and warns if there may
        be some.
        """
        if self._estimator.has_data:
            return self._mergers.unlike_comparisons(slopes)
        if unlike.may_be_unlike(self._estimate, self._estimator.arguments["factors"], slopes):
            warn(
                DataWarning,
                "This compares sectors that dropped different collinear columns, so their coefficients may not mean "
                "the same, and equal prices may look very different. Only the data can tell: use "
                "hsd.load(path, data=...).",
            )
        return unlike.Faults(is_unlike=np.zeros(len(slopes), dtype=bool), mergers=[])

    @property
    def _is_reclustered(self) -> bool:
        """Whether this result was bootstrapped with another `cluster=` than the original fit had.

        If so, the stored first-stage F and Hansen's J rest on the old clusters, and must be computed again.
        """
        original_cluster = self._estimate.before_bootstrap.options["cluster"]
        return bool(original_cluster != self._estimate.options["cluster"])

    @property
    def _plan(self) -> Plan:
        """The layout of the wage equations: for each, the periods of its wage, its right-hand wages and instruments."""
        return self._estimator.plan

    @property
    def _sandwich_options(self) -> dict[str, Any]:
        """This fit's options with `cov_type` reset to its default: the sandwich by person, or by any clusters."""
        return {**self._estimate.options, "cov_type": None}

    def _title(self) -> str:
        """The heading of the summary."""
        return f"Skill prices, {counted(self._plan.factors, 'unobserved skill')}"

    def _facts(self) -> dict[str, str]:
        """The lines at the head of a summary, as text by label.

        They give the basis (the periods whose wages stand in for the unobserved skills), the sectors, the weakest
        first-stage F, and GMM's moments and J test.
        """
        plan = self._plan
        extra = self._estimate.extra
        bases = dict.fromkeys(plan.show(roles.basis) for roles in plan.roles)
        facts = {"Basis": "; ".join(bases)}
        if self._estimator.has_sectors:
            sectors = self._estimator.sample.sectors
            facts["Sectors"] = listing(f"{sector.name} ({sector.count():,})" for sector in sectors)
        if "first_stage" in extra:
            weakest_f = self.first_stage()["f"].min()
            facts["First-stage F"] = f"{weakest_f:.1f} at the weakest"
        if "j" in extra:
            moment_count, rank = extra["moments"]
            facts["Moments"] = f"{moment_count:,}, of rank {rank:,}"
            test = extra["j"]
            if test.df and self._is_reclustered:
                facts["Hansen's J"] = "see test_overidentification()"
            elif test.df:
                facts["Hansen's J"] = f"{test.distribution} = {test.statistic:.2f}, p = {test.pvalue:.4f}"
        return facts

    def _implied(self, estimate: Estimate) -> pd.DataFrame | None:
        """The summary's rows for the standard deviation of each period's error. Only maximum likelihood has them."""
        if "skills" not in estimate.extra:
            return None
        names = []
        for sector in self._estimator.sample.sectors:
            names += [f"{sector.prefix}sigma[{time}]" for time in self._plan.times]
        variances = np.concatenate([skills.noise for skills in estimate.extra["skills"]])
        sigmas = np.sqrt(variances)

        std_errors = np.concatenate(estimate.extra["sigma_errors"])
        has_std_error = (sigmas > 0) & (self.cov_type != "bootstrap")
        return implied_frame(sigmas, np.where(has_std_error, std_errors, np.nan), names, POSITIVE)
