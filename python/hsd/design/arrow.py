"""Arrow's columns as pandas series. PyArrow decodes them, and is imported only for data that are in its format."""

from typing import Any

import numpy as np
import pandas as pd


def only_column(frame: Any) -> Any:
    """The Arrow array of a PyArrow or Polars frame that has one column, with pandas' periods and intervals as such.

    PyArrow knows those two types only once pandas has given it one of them. Until then it reads them from a file as
    plain integers with a note of their type, and the year 1981 is 11. Reading the frame anew acts on that note.
    """
    import pyarrow as pa

    pa.array(pd.PeriodIndex([], freq="D"))
    return pa.RecordBatchReader.from_stream(frame).read_all().column(0)


def from_arrow(array: Any) -> pd.Series:
    """A chunked Arrow array as the pandas series with the same values, in one of pandas' own types."""
    import pyarrow as pa

    if pa.types.is_dictionary(array.type):
        # Decoded with the rest, categories that are periods or intervals would lose their type.
        whole = array.combine_chunks()
        codes = whole.indices.cast(pa.int64()).fill_null(-1)
        categories = whole.dictionary.to_pandas()
        return pd.Series(pd.Categorical.from_codes(codes.to_numpy(), categories, ordered=array.type.ordered))
    if isinstance(array.type, pa.ExtensionType):
        # Decoded with the rest, a missing interval of whole numbers would become one at -2**63.
        known_rows = np.flatnonzero(array.is_valid())
        return array.drop_null().to_pandas().set_axis(known_rows).reindex(range(len(array)))
    return array.to_pandas(integer_object_nulls=True)  # as floats, long ids would merge
