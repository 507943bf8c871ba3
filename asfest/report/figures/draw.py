"""Draw figures from their CSV files and the table of styles, with no other input."""

import json
from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path

import matplotlib.style
import pandas as pd
from matplotlib.figure import Figure

from asfest.csv_files import read_csv
from asfest.files import written_whole
from asfest.report.catalogue import STYLES_FILE, kind_of
from asfest.report.figures import curves, maps, rows, spectra
from asfest.report.figures.layout import Styles, panels
from asfest.report.figures.style import RC, Style
from asfest.report.text import SMOKE_NOTE

DRAWINGS: dict[str, Callable[[pd.DataFrame, Styles], Figure]] = {
    "gain": rows.gain,
    "comparison": spectra.comparison,
    "paper_comparison": spectra.comparison,
    "angle_delay": spectra.power_maps,
    "own_grids": spectra.own_grids,
    "sweep": curves.sweep,
    "error_vs_grid": curves.error_vs_grid,
    "covariance": curves.error_vs_ratio,
    "error_vs_snr": curves.error_vs_snr,
    "error_vs_ratio": curves.error_vs_ratio,
    "error_vs_p0": curves.error_vs_p0,
    "heatmap": maps.heatmap,
    "error_distribution": rows.error_distribution,
    "families": rows.families,
    "error_vs_time": curves.error_vs_time,
    "cluster_confusion": maps.cluster_confusion,
    "downlink": curves.downlink,
    "training": curves.training,
    "ambiguity": spectra.ambiguity,
}


def write_styles(styles: Styles, folder: Path) -> None:
    with written_whole(folder / STYLES_FILE) as partial:
        partial.write_text(json.dumps({label: asdict(style) for label, style in styles.items()}, indent=1))


def read_styles(folder: Path) -> Styles:
    try:
        stored = json.loads((folder / STYLES_FILE).read_text(encoding="utf-8"))
        return {label: Style(**style) for label, style in stored.items()}
    except (ValueError, TypeError) as error:
        raise ValueError(f"cannot read {folder / STYLES_FILE}: {error}") from None


def compose(sheet: Path, inches: float | None = None) -> Figure:
    """The figure of a CSV file, laid out. Call it, and save the figure, under `RC`."""
    data = read_csv(sheet)
    data = data.assign(inches=inches) if inches else data
    drawing = _note if "note" in data else DRAWINGS[kind_of(sheet.stem)]
    styles = read_styles(sheet.parent)
    if missing := set(data.get("estimator", ())) - set(styles):
        raise ValueError(
            f"{STYLES_FILE} has no entry for {', '.join(sorted(missing))}, which {sheet.name} shows"
        )
    figure = drawing(data, styles)
    if data["smoke"].any():
        figure.suptitle(SMOKE_NOTE, color="#B2182B", size=8, weight="bold")
        figure.set_figheight(figure.get_figheight() + 0.18)
    if engine := figure.get_layout_engine():
        engine.execute(figure)
        figure.set_layout_engine(None)  # or each format would work the layout out again
    return figure


def _note(data: pd.DataFrame, styles: Styles) -> Figure:
    """What stands in for a figure with nothing to show, since the workflow names its files beforehand."""
    figure, (axes,) = panels(data, 1, 1, 0.2)
    axes.text(0.5, 0.5, data["note"].iloc[0], ha="center", va="center")
    axes.set_axis_off()
    return figure


def draw(sheet: Path, inches: float | None = None) -> float:
    """Write the PDF and PNG beside a figure's CSV file, and return the figure's width in inches."""
    with matplotlib.style.context(["default", RC]):  # "default" sets a user's matplotlibrc aside
        figure = compose(sheet, inches)
        for suffix, metadata in ((".pdf", {"CreationDate": None}), (".png", {})):
            with written_whole(sheet.with_suffix(suffix)) as partial:
                figure.savefig(partial, metadata=metadata)
    return figure.get_figwidth()


def sheets_in(folder: Path) -> dict[str, Path]:
    """The CSV file of each figure in `folder`, by name."""
    sheets = {sheet.stem: sheet for sheet in sorted(folder.glob("*.csv")) if kind_of(sheet.stem) in DRAWINGS}
    if not sheets:
        raise FileNotFoundError(f"{folder} holds no figure's CSV file")
    return sheets
