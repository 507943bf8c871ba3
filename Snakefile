# The study. docs/architecture.md has the rule graph, and docs/config.md the keys.

import sys
from pathlib import Path

from snakemake.utils import min_version

min_version("9.27")

# The top of a checkout, or its copy in the installed package. `workflow.basedir` would be the caller's folder.
ROOT = Path(str(workflow.current_basedir)).resolve()
if not Path(ROOT, "config.yaml").is_file():
    raise WorkflowError(
        "asfest's Snakefile must be on this machine, with its other files: see docs/install.md."
    )
if Path(ROOT, "asfest").is_dir():
    sys.path[:0] = [str(ROOT)]  # this checkout's asfest, whichever is installed

from asfest.startup import spare_the_collector

spare_the_collector()

from asfest.study.fingerprints import PACKAGE

if PACKAGE not in (ROOT / "asfest", *ROOT.parents):
    raise WorkflowError(
        f"{PACKAGE} was imported before the module in {ROOT}. Import it after `use rule`."
    )


include: "workflow/rules/common.smk"
include: "workflow/rules/ensembles.smk"
include: "workflow/rules/training.smk"
include: "workflow/rules/estimation.smk"
include: "workflow/rules/aggregation.smk"
include: "workflow/rules/report.smk"


rule all:
    default_target: True
    input:
        RESOLVED,
        RESULTS,
        ARTIFACTS,
        f"{WORK}/verified-all",


rule data:
    """The numbers alone, without figures and report."""
    input:
        RESOLVED,
        RESULTS,
        f"{WORK}/verified-data",
