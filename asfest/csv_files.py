"""Write every CSV file of the project, so that a user's text stays text, and read it back."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from asfest.files import written_whole

if TYPE_CHECKING:
    import pandas as pd

# A spreadsheet runs a cell that starts like a formula, unless an apostrophe comes first.
_GUARDED_STARTS = tuple("=+-@\t\r'")
_TEXT_COLUMNS = (
    *("estimator", "method", "series", "rival", "family", "family_title"),
    *("metric", "metric_title", "option", "setting", "condition"),
)


def write_csv(table: "pd.DataFrame | Mapping[str, Any]", path: Path, digits: int | None = None) -> None:
    """Write the columns of `table`, whole or not at all. Reals are exact, or have `digits` figures."""
    import pandas as pd  # slow to load, and most jobs write no CSV file

    frame = pd.DataFrame(table).rename(columns=_guarded)
    for name in frame.select_dtypes(include=["object", "string"]):
        frame[name] = pd.Series([_guarded(cell) for cell in frame[name]], frame.index, dtype=object)
    with written_whole(path) as partial:
        frame.to_csv(partial, index=False, float_format=f"%.{digits}g" if digits else None)


def read_csv(path: Path) -> "pd.DataFrame":
    """Read a study's CSV file. An estimator named "NA" or "1" keeps its name."""
    import pandas as pd

    names = dict.fromkeys(_TEXT_COLUMNS, str)
    frame = pd.read_csv(path, dtype=names, keep_default_na=False, na_values=[""])
    return frame.assign(**{name: frame[name].str.removeprefix("'") for name in names if name in frame})


def _guarded(cell: Any) -> Any:
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(_GUARDED_STARTS) else cell
