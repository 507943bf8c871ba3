"""Redraw a study's figures from their CSV files and styles.json. Nothing is estimated again."""

import argparse
from pathlib import Path

from asfest.report.appearance import in_inches
from asfest.report.build import write_text
from asfest.report.figures.draw import draw, sheets_in
from asfest.report.typesetting.floats import figure_latex


def redraw(folder: Path, names: list[str], inches: float | None = None) -> int:
    """Draw the named figures, or else all, and return their number. A new width gets a new LaTeX float."""
    sheets = sheets_in(folder)
    for name in set(names) - set(sheets):
        raise ValueError(f"{folder} has no figure {name!r}; it has {', '.join(sheets)}")
    for name in names or sheets:
        draw(sheets[name], inches)
        if inches and (caption := sheets[name].with_suffix(".txt")).exists():
            text = caption.read_text(encoding="utf-8").strip()
            write_text(caption.with_suffix(".tex"), figure_latex(name, text, inches))
    return len(names or sheets)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m asfest.report", description=__doc__)
    parser.add_argument("folder", type=Path, metavar="FOLDER", help="a study's or a supplement's figures")
    parser.add_argument("names", nargs="*", default=[], metavar="NAME", help="which to draw; by default all")
    parser.add_argument("--width", help="column, page, or a number of inches")
    given = parser.parse_intermixed_args()
    try:
        count = redraw(given.folder, given.names, in_inches(given.width) if given.width else None)
    except (OSError, ValueError) as error:
        parser.exit(1, f"error: {error}\n")
    print(f"redrew {count} figure{'s' * (count != 1)}")


if __name__ == "__main__":
    main()
