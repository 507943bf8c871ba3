# Gains, claims, tables, figures and the report page, and the archive for a paper's supplement.

import json

from asfest.report.appearance import check_appearance
from asfest.report.catalogue import STYLES_FILE, TABLE_NAMES, charts, tabulated
from asfest.report.results.outline import Outline
from asfest.study.own_files import own_files

try:
    OUTLINE = Outline.of(STUDY.model_dump(mode="json"), PLAN.labels)
    FIGURES = charts(OUTLINE, training=bool(CURVES))
    check_appearance(OUTLINE, FIGURES)
except ValueError as error:
    raise WorkflowError(f"Bad config. {error}") from None
TABLES = [*TABLE_NAMES, *tabulated(OUTLINE)]
FIGURE_SUFFIXES = ("pdf", "csv", "txt", "tex")

# What `snakemake --report` shows, with its caption and category. A figure's caption is made with it.
SHOWN = {
    "report.html": ("../report/page.rst", "Findings"),
    "gains.csv": ("../report/gains.rst", "Findings"),
    "claims.csv": ("../report/claims.rst", "Findings"),
    "claim_comparisons.csv": ("../report/claims.rst", "Findings"),
    **{f"tables/{name}.tex": ("../report/table.rst", "Tables") for name in TABLES},
    **{
        f"figures/{name}.png": (
            str(Path(OUT, "figures", f"{name}.txt").absolute()),
            "Figures",
        )
        for name in FIGURES
    },
}


report: "../report/workflow.rst"


# One job makes them all, because starting Python costs more than drawing a figure.
rule artifacts:
    input:
        results=[
            f"{OUT}/{name}.nc"
            for name in ("errors", "summary", "example", "references")
        ],
        curves=CURVES,
        code=code("asfest/report/build.py"),
        template=PACKAGE / "report/typesetting/page.html.j2",
    output:
        [
            report(
                f"{OUT}/{path}",
                caption=caption,
                category=category,
                labels={"name": Path(path).stem},
            )
            for path, (caption, category) in SHOWN.items()
        ],
        [f"{OUT}/figures/{name}.{end}" for name in FIGURES for end in FIGURE_SUFFIXES],
        f"{OUT}/figures/{STYLES_FILE}",
    log:
        f"{OUT}/logs/artifacts.log",
    localrule: True
    conda:
        CONDA
    resources:
        mem_mb=1000,
        runtime=10,
    params:
        folder=lambda _, input: str(Path(input.results[0]).parent),
        figures=list(FIGURES),
    shell:
        "asfest_python -m asfest.report.build {params.folder:q} {params.figures:q} > {log:q} 2>&1"


ARTIFACTS = [str(path) for path in rules.artifacts.output]


rule supplement:
    input:
        files=[
            *(f"{OUT}/{name}" for name in ("summary.nc", "summary.csv", "tuning.csv")),
            f"{OUT}/references.nc",
            *WEIGHTS,
            *CURVES,
            *ARTIFACTS,
        ],
        own=lambda _: sorted(own_files(PLAN.plugins)),
        errors=f"{OUT}/errors.nc",
        config=RESOLVED,
        environment=ROOT / "envs/requirements.txt",
        code=code("asfest/report/supplement.py", "asfest/report/__main__.py"),
    output:
        f"{OUT}/supplement.zip",
    log:
        f"{OUT}/logs/supplement.log",
    localrule: True
    conda:
        CONDA
    resources:
        mem_mb=1000,
        runtime=10,
    params:
        folder=lambda _, input: str(Path(input.errors).parent),
        project=lambda _, input: str(Path(input.environment).parents[1]),
        own=lambda _: json.dumps(own_files(PLAN.plugins), sort_keys=True),
    shell:
        "asfest_python -m asfest.report.supplement {params.folder:q} {params.project:q} {params.own:q} {input.config:q} {input.files:q} > {log:q} 2>&1"
