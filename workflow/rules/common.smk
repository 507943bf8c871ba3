# Check the config, plan the jobs, and name what the other rules share.

import os
import shlex
from contextlib import suppress

from snakemake.exceptions import WorkflowError
from snakemake.settings.types import DeploymentMethod

from asfest.study.config.plugin_set import resolve
from asfest.study.config.parsing import read_yaml
from asfest.study.config.values import ConfigError
from asfest.study.fingerprints import digest, source_files
from asfest.study.planning.plan import make_plan
from asfest.study.planning.prerequisites import SHIPPED, shipped_training
from asfest.workflow.hooks import attach

MODULE = not workflow.modifier.is_main_snakefile()
if workflow.modifier.modify_path("results") != "results":
    raise WorkflowError(
        "The module takes no `prefix`: set `output` in its config instead."
    )


def checked_config():
    """config.yaml, with a module's config, or else each --configfile and then --config, laid over it.

    The files are read again here, because Snakemake's own merge knows nothing of letter case.
    """
    given = [Path(file) for file in workflow.config_settings.configfiles]
    local = [
        file for file in [Path("config.yaml").resolve()] if file.is_file() and not given
    ]
    files = [ROOT / "config.yaml", *local, *given]
    try:
        if MODULE and config:
            layers = [read_yaml(files[0]), config]
            files[1:] = [workflow.main_snakefile, *workflow.configfiles]
        else:
            layers = [*map(read_yaml, files), workflow.config_settings.config]
        return resolve(layers, [Path(file).parent for file in reversed(files)])
    except ConfigError as error:
        raise WorkflowError(f"Bad config. {error}") from None


PLAN = make_plan(checked_config())
STUDY = PLAN.study
IN_CONDA = DeploymentMethod.CONDA in workflow.deployment_settings.deployment_method
attach(workflow, PLAN, IN_CONDA)
if not MODULE:  # a module's config is its caller's
    config.clear()
    config.update(STUDY.model_dump(mode="json"))

OUT = STUDY.output
WORK = PLAN.work
RESOLVED = PLAN.record
WEIGHTS = [f"{OUT}/weights/{name}.safetensors" for name in PLAN.networks]
CURVES = [f"{OUT}/weights/{name}.csv" for name in PLAN.curves]
RESULTS = [
    f"{OUT}/{name}"
    for name in (
        "errors.nc",
        "summary.nc",
        "summary.csv",
        "tuning.csv",
        "ensembles.nc",
        "example.nc",
        "references.nc",
    )
] + [*WEIGHTS, *CURVES]

CONDA = str(ROOT / "envs/environment.yaml")


def import_folder():
    """Where jobs find this asfest. In conda they must not find the packages that are installed beside it."""
    if not IN_CONDA:
        return PACKAGE.parent
    folder = Path(".snakemake/asfest", digest(str(PACKAGE))).absolute()
    folder.mkdir(parents=True, exist_ok=True)
    with suppress(FileExistsError):
        Path(folder, "asfest").symlink_to(PACKAGE)
    return folder


# Snakemake would give each of a job's processes as many BLAS threads as the job has cores.
# HDF5's file locks fail on some cluster file systems, and no two jobs write one file.
ENVIRONMENT = {
    "PYTHONPATH": os.pathsep.join(
        filter(None, [str(import_folder()), os.environ.get("PYTHONPATH")])
    ),
    "PYTHONSAFEPATH": "1",  # a user's signal.py must not hide Python's
    "HDF5_USE_FILE_LOCKING": "FALSE",
    **dict.fromkeys(
        ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1"
    ),
}
PYTHON = [
    "env",
    *map("=".join, ENVIRONMENT.items()),
    "python" if IN_CONDA else sys.executable,
    *("-m", "asfest.startup"),
]
# The prefix reaches the rules of a workflow that uses this one as a module, so it only defines a command.
PREFIX = f'set -euo pipefail; asfest_python() {{ {shlex.join(PYTHON)} "$@"; }}'
shell.prefix("{PREFIX}; ")


def code(*files):
    """These files of asfest and those that they import, as a rule's input."""
    return sorted(map(str, source_files(*(PACKAGE.parent / file for file in files))))


def step(path):
    """The planned step that writes this file."""
    if path not in PLAN.steps:
        raise WorkflowError(
            f"{path} is not part of this study. If the config or the code was edited during the run, "
            "start the run again."
        )
    return PLAN.steps[path]


def training(wildcards):
    return step(f"{WORK}/train/{wildcards.job}.safetensors")


def drawing(wildcards):
    return step(f"{WORK}/draw/{wildcards.job}.json")


def trained(wildcards):
    weights = PLAN.networks[wildcards.network]
    return f"{weights.removesuffix('.safetensors')}.{wildcards.suffix}"


def tuning(wildcards):
    return step(f"{WORK}/tune/{wildcards.job}.json")


def estimation(wildcards):
    return step(f"{WORK}/estimate/{wildcards.job}.json")


wildcard_constraints:
    job=r"[\w-]+",
