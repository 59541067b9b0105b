"""Drawing both outcomes from a fitted model."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from hsd._types import Floats
from hsd.dynamic.joint.sample.sample import JointSample


def simulate(
    sample: JointSample,
    params: Floats,
    *,
    seed: Any,
    data: Any,
    at: Mapping[str, Any] | None,
    force: Any,
    outcome: str | None,
) -> pd.DataFrame:
    """What `JointResult.simulate` gives at these `params`."""
    raise NotImplementedError
