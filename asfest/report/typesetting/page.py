"""report.html: one page that needs no other file."""

import base64
import json
from collections.abc import Mapping
from typing import Any

import jinja2
import pandas as pd
import yaml

from asfest.report.claims.verdicts import NOT_TESTED
from asfest.report.results.gains import Gains
from asfest.report.results.reader import Results
from asfest.report.summaries.findings import findings
from asfest.report.summaries.opening import openings
from asfest.report.summaries.table import Table
from asfest.report.text import SMOKE_NOTE, number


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
    pictures = [opening.figure for opening in opened] or ["error_vs_snr"]
    images = {name: (results.folder / "figures" / f"{name}.png").read_bytes() for name in figures}
    return environment.get_template("page.html.j2").render(
        smoke_note=SMOKE_NOTE if results.smoke else "",
        openings=opened,
        pictures=pictures,
        findings=findings(results),
        tested=(claims["verdict"] != NOT_TESTED).any(),
        statements=dict(zip(claims["claim"], claims["statement"], strict=True)),
        claims=list(claims.itertuples()),
        comparisons=list(comparisons.itertuples()),
        not_tested=NOT_TESTED,
        tables=tables,
        figures=figures,
        images={name: base64.b64encode(image).decode() for name, image in images.items()},
        origin=results.errors.attrs,
        versions=json.loads(results.errors.attrs["versions"]),
        config=config_yaml(results.config),
    )


def _tuned_beside(row: Any) -> bool:
    """Whether a comparison was made with a published baseline, and again with the tuned one."""
    return row.baselines == "published" and pd.notna(row.tuned_effect) and row.tuned_effect != row.effect
