"""The response of both outcomes to one that is imposed."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import pandas as pd

from hsd.dynamic.joint.sample.sample import JointSample
from hsd.inference.estimate import Estimate

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def response(
    sample: JointSample,
    estimate: Estimate,
    force: Mapping[Any, Any],
    baseline: Mapping[Any, Any] | None,
    *,
    outcome: str | None,
    data: Any,
    draws: int | None,
    seed: int,
) -> pd.DataFrame:
    """What `JointResult.response` gives."""
    raise NotImplementedError


def draw(
    sample: JointSample,
    effects: pd.DataFrame,
    *,
    imposed: str | None,
    on: str | None,
    ax: "Axes | None",
    label: str | None,
) -> "Axes":
    """What `JointResult.plot_response` draws of the `effects` that `response` gave."""
    raise NotImplementedError
