"""The check that a panel follows people, which it does not if their ids change from wave to wave."""

from collections.abc import Iterator

from hsd._checks import counted
from hsd._errors import DataWarning, InputError
from hsd._messages import Caution
from hsd.design.panel import Panel

_LASTING_ID = (
    "entity= must name an id that a person keeps from wave to wave, which a household's or an interview's number may "
    "not be"
)


def require_repeated_people(panel: Panel, purpose: str) -> None:
    """Refuse a panel in which nobody has two rows. `purpose` names what needs those, such as "lag(y)"."""
    if panel.lengths.max() == 1:
        raise InputError(
            f"{_nobody_repeats(panel)}, and {purpose} needs people who are seen again. {_LASTING_ID}, and the data "
            "must have a row for each person and wave."
        )


def repeat_findings(panel: Panel) -> Iterator[Caution]:
    """A finding if the panel has several waves, but nobody is seen twice. Only a pooled model can do without that."""
    if panel.lengths.max() == 1 and len(panel.times) > 1:
        yield Caution(
            DataWarning,
            f"{_nobody_repeats(panel)}, so all rows count as independent. That is right for repeated cross-sections. "
            f"In a panel, standard errors may be far too small: {_LASTING_ID}.",
        )


def _nobody_repeats(panel: Panel) -> str:
    """The words that say that each id of a panel occurs once."""
    return f"Nobody has two rows: {panel.entity} has {counted(len(panel), 'value')} in as many rows"
