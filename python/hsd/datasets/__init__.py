"""Data that come with hsd."""

from importlib.resources import files

import pandas as pd

__all__ = ["heckman_runs"]


def heckman_runs() -> pd.DataFrame:
    """Three-year work patterns of married women, from Table 1 of Heckman (1981), as a panel.

    A pattern such as 011 means no work in the first year, and work in the next two. Each pattern of an age group and
    first year is one `id`. Weight it by `women`, the number of women who had it. The scan of the table is damaged, so
    which of its rows is 011 and which is 101 had to be inferred.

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
