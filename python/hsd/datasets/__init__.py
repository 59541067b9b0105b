"""Data that come with hsd."""

from importlib.resources import files

import pandas as pd

__all__ = ["heckman_runs"]


def heckman_runs() -> pd.DataFrame:
    """Three-year work patterns of married women, from Table 1 of Heckman (1981), as a panel.

    Each pattern is one `id`, to be weighted by `women`. The order of 011 and 101 is inferred from a damaged scan.

    Returns
    -------
    DataFrame
        `ages` ("30-44" or "45-59" in 1968), `first_year` (1968 or 1971), `id`, `t` (1 to 3), `work` and `women`.

    Examples
    --------
    >>> import hsd
    >>> runs = hsd.datasets.heckman_runs().query("first_year == 1968 and t == 1")
    >>> runs.groupby("ages")["women"].sum().to_dict()
    {'30-44': 332, '45-59': 198}
    """
    with files(__name__).joinpath("heckman_runs.csv").open() as source:
        wide = pd.read_csv(source)
    wide = wide.rename(columns={"d1": 1, "d2": 2, "d3": 3}).reset_index(names="id")
    panel = wide.melt(["ages", "first_year", "id", "women"], var_name="t", value_name="work")
    panel = panel.astype({"t": int}).sort_values(["id", "t"], ignore_index=True)
    return panel[["ages", "first_year", "id", "t", "work", "women"]]
