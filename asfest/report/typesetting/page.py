"""report.html: one page that needs no other file."""

import base64
import json
from collections.abc import Mapping
from typing import Any

import jinja2
import pandas as pd
import yaml

from asfest.report.catalogue import kind_of, varied_options
from asfest.report.claims.verdicts import NOT_TESTED
from asfest.report.results.gains import Gains
from asfest.report.results.reader import Results
from asfest.report.summaries.every_point import every_point
from asfest.report.summaries.findings import findings
from asfest.report.summaries.opening import openings
from asfest.report.summaries.table import Table
from asfest.report.text import SMOKE_NOTE, number

LEADING_KINDS = ("error_vs_snr", "error_vs_ratio", "sweep", "families")  # the first of these opens the page


def config_yaml(config: Mapping[str, Any]) -> str:
    """The resolved config of the study."""
    return yaml.safe_dump(dict(config), default_flow_style=None, allow_unicode=True, sort_keys=False)


def render_page(
    results: Results,
    gains: Gains,
    claims: pd.DataFrame,
    comparisons: pd.DataFrame,
    tables: Mapping[str, Table],
    figures: Mapping[str, tuple[str, float]],
) -> str:
    """The page's HTML. `figures` gives the caption and the width in inches of each figure already drawn."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("asfest.report.typesetting", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
    )
    environment.filters["number"] = number
    environment.tests["tuned_beside"] = _tuned_beside
    opened = openings(results, gains)
    lead = [name for name in figures if kind_of(name) in LEADING_KINDS][:1]
    tested = claims[claims["verdict"] != NOT_TESTED]
    comparisons = comparisons[comparisons["verdict"] != NOT_TESTED]
    images = {name: (results.folder / "figures" / f"{name}.png").read_bytes() for name in figures}
    return environment.get_template("page.html.j2").render(
        smoke_note=SMOKE_NOTE if results.smoke else "",
        openings=opened,
        lead=lead,
        pictures=[*lead, *(opening.figure for opening in opened)],
        outline=results.outline,
        metric=results.headline_metric,
        findings=findings(results),
        statements=dict(zip(tested["claim"], tested["statement"], strict=True)),
        claims=list(tested.itertuples()),
        comparisons=list(comparisons.itertuples()),
        tables={name: table for name, table in tables.items() if _adds_something(results, name, table)},
        every_point=every_point(results, gains),
        figures=figures,
        images={name: base64.b64encode(image).decode() for name, image in images.items()},
        origin=results.errors.attrs,
        versions=json.loads(results.errors.attrs["versions"]),
        config=config_yaml(results.config),
    )


def _adds_something(results: Results, name: str, table: Table) -> bool:
    """The claims have a section of their own, and a table along an axis needs several values on it."""
    outline = results.outline
    needed = {
        "claims": False,
        "accuracy": {"ratio", "antennas"} & {*outline.varied} or not outline.varied,
        "families": len(outline.first_settings) > 1 or len(varied_options(outline.families.values())) > 1,
    }
    return bool(table.rows and needed.get(name, True))


def _tuned_beside(row: Any) -> bool:
    """Whether a comparison was made with a published baseline, and again with the tuned one."""
    return row.baselines == "published" and pd.notna(row.tuned_effect) and row.tuned_effect != row.effect
