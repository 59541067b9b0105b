"""Warnings for a categorical factor with many levels and few rows for each, as C(id) is on a short panel.

Each dummy then rests on a few rows however large the sample, and its error passes into the other estimates: the
incidental-parameters bias. The figures come from bench/short_panels.py.
"""

from collections import Counter
from dataclasses import dataclass

from hsd._errors import MethodWarning
from hsd._messages import Caution
from hsd.design.matrix import Design, Regressor

#: With fewer levels, the dummies' bias is small beside the standard errors.
_FEWEST_LEVELS = 20
#: A bias below this share of the true value has no warning.
_NOTABLE_BIAS = 0.03
#: With m outcomes seen for each level, sigma^2 is about 1 - this / m of the truth. In least squares this would be 1,
#: but the other rows tell something of the dummies too.
_ROWS_USED_UP = 0.75
#: With m rows for each level, a probit's coefficients are too large by about this / (m - 1) of the truth.
_PROBIT_INFLATION = 1.3

_REMEDY = "Replace the dummies by each level's means of the regressors, and cluster by level."


@dataclass(frozen=True)
class LevelDummies:
    """The factors of one equation that have many dummies."""

    #: The names of the factors, joined for a message.
    name: str
    levels: int
    #: The rows that determine the dummies, with frequency weights counted, over the levels.
    rows_per_level: float

    @staticmethod
    def of(design: Design, rows: int) -> "LevelDummies | None":
        """The categorical variables of `design` whose dummies cause a bias of about a standard error or more, or None.

        `rows` is the number of rows that determine the dummies. With m rows for each of G levels, the incidental-
        parameters bias falls as 1 / m, and a standard error as 1 / sqrt(G m). So the bias is the larger if G >= m. Each
        combination in an interaction counts as a level, and so does a slope for each level.
        """
        # A term here is a combination of categorical factors, and its width is the number of columns that have it.
        term_of_column = [_categorical_factors(column) for column in design.regressors]
        widths = Counter(term for term in term_of_column if term)

        # The base level has no column of its own, so there is one level more than there are columns.
        wide_terms = [term for term, width in widths.items() if width + 1 >= _FEWEST_LEVELS]
        names = dict.fromkeys(name for term in wide_terms for name in term)
        dummy_count = sum(width for term, width in widths.items() if set(term) <= names.keys())
        levels = dummy_count + 1

        rows_per_level = rows / levels
        if not wide_terms or levels < rows_per_level:
            return None
        return LevelDummies(" and ".join(names), levels, rows_per_level)

    def in_tobit(self) -> list[Caution]:
        """The warning that so many dummies bias a Tobit's sigma, in a list that is empty if the bias is slight."""
        if self._sigma_shortfall < _NOTABLE_BIAS:
            return []
        return [
            Caution(
                MethodWarning,
                f"{self._fact('uncensored rows')} sigma is too small by roughly {self._sigma_shortfall:.0%}, and what "
                "rests on it is off too: standard errors, predictions and effects on the censored outcome. The "
                f"slopes of the latent outcome were within 2% of the truth in simulations. {_REMEDY}",
            )
        ]

    def in_selection_probit(self) -> list[Caution]:
        """The warning that so many dummies bias the probit of selection, in a list that is empty if that is slight."""
        # The formula is measured from three rows up. With two, a logit's coefficients are known to double.
        inflation = _PROBIT_INFLATION / max(self.rows_per_level - 1, _PROBIT_INFLATION)
        if inflation < _NOTABLE_BIAS:
            return []
        return [
            Caution(
                MethodWarning,
                f"{self._fact('rows')} The coefficients of select are too large, by roughly {inflation:.0%} in two "
                "steps and often less by maximum likelihood. Two steps put rho too near zero, and the likelihood too "
                f"far from it, so the outcome's correction for selection is wrong too. {_REMEDY}",
            )
        ]

    def in_seen_outcome(self, sigma: str, rows: str) -> list[Caution]:
        """The warning that so many dummies bias the equation of an outcome that only some rows have.

        It is in a list that is empty if the bias is slight. `sigma` is the name of the error's standard deviation, and
        `rows` describes the rows with the outcome, as "selected rows" does.
        """
        if self._sigma_shortfall < _NOTABLE_BIAS:
            return []
        return [
            Caution(
                MethodWarning,
                f"{self._fact(rows)} {sigma} is too small, by roughly {self._sigma_shortfall:.0%}. With about three "
                "rows a level or fewer, that figure is less sure and rho is biased too. A maximum at rho = 1 or -1 "
                f"may come from the dummies alone. {_REMEDY}",
            )
        ]

    @property
    def _sigma_shortfall(self) -> float:
        """Roughly how much too small sigma is estimated with so many dummies: 0.1 means 10% below the truth.

        Sigma is the error's standard deviation. Each dummy absorbs some of the errors of its level's few rows.
        """
        variance_ratio = 1 - _ROWS_USED_UP / max(self.rows_per_level, 1)
        return float(1 - variance_ratio**0.5)

    def _fact(self, rows: str) -> str:
        """The sentence that opens every warning. `rows` describes the rows that determine the dummies."""
        return (
            f"The dummies of {self.name} make the fit inconsistent, as each of {self.levels:,} rests on "
            f"{self.rows_per_level:.1f} {rows} on average (the incidental-parameters bias)."
        )


def _categorical_factors(column: Regressor) -> tuple[str, ...]:
    """The names of the categorical variables in a regressor, such as ("C(id)",) for a column of C(id):x."""
    return tuple(factor.name for factor, _ in column.parts if factor.levels is not None)
