"""The package as users install it: built from the checkout's files, and run somewhere else."""

import json
import os
import re
import shutil
import subprocess
import sys
import tomllib
import venv
import zipfile
from importlib import metadata

import pandas as pd
import pytest
import yaml
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from asfest.cli.init import init
from tests.studies import ROOT, copy_checkout

PIP, OFFLINE = (
    (sys.executable, "-m", "pip"),
    ("--no-deps", "--no-build-isolation", "--no-index", "--no-cache-dir"),
)


def run(*command, **settings):
    result = subprocess.run(command, capture_output=True, text=True, **settings)
    assert result.returncode == 0, result.stderr
    return result.stdout


@pytest.fixture(scope="module")
def repository(tmp_path_factory):
    if not shutil.which("git"):
        pytest.skip("git is not installed")
    copy = copy_checkout(tmp_path_factory.mktemp("repository"), compiled=False)
    git = ("git", "-C", copy, "-c", "user.name=test", "-c", "user.email=", "-c", "commit.gpgsign=false")
    for step in (["init"], ["add", "."], ["commit", "-m", "Copy the package"]):
        run(*git, *step)
    return copy


def install(folder, source, extra=""):
    """A new environment with asfest and only what it requires, which is linked from this one.

    Returns a function that runs one of its modules.
    """
    venv.create(folder, symlinks=True)
    (site,) = folder.glob("lib/*/site-packages")
    run(*PIP, "install", *OFFLINE, "--no-compile", "--target", site, source)
    for kernel in ROOT.glob("asfest/**/[!.]*.nbc"):  # each names its source, so only sound ones are used
        (site / kernel.relative_to(ROOT)).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(kernel, site / kernel.relative_to(ROOT))
    waiting, seen = [(*metadata.distributions(path=[str(site)]), extra)], set()
    while waiting:
        distribution, extra = waiting.pop()
        for name in {file.parts[0] for file in distribution.files} - {"..", "__pycache__"}:
            if not (site / name).exists():
                (site / name).symlink_to(distribution.locate_file(name))
        for needed in map(Requirement, distribution.requires or ()):
            if needed not in seen and (not needed.marker or needed.marker.evaluate({"extra": extra})):
                seen.add(needed)
                waiting += [(metadata.distribution(needed.name), extra) for extra in needed.extras or [""]]
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    return lambda *words, cwd=folder: run(folder / "bin/python", "-m", *words, cwd=cwd, env=environment)


def test_a_copy_from_git_estimates_without_any_extra_and_pins_its_commit(repository, tmp_path):
    python = install(tmp_path, f"git+{repository.as_uri()}")
    assert not [path for name in ("torch", "snakemake", "yaml") for path in tmp_path.glob(f"lib/*/*/{name}")]
    python("asfest", "simulate")
    arguments = ("estimate", "recording.mat", "--method", "cnn", "--json", "-o", "estimate.nc")
    (result,) = json.loads(python("asfest", *arguments))["results"]
    assert result["method"] == "cnn"
    assert sum(cluster["share"] for cluster in result["clusters"]) > 0.9

    assert "pip install -r requirements.txt" in python("asfest", "init", "study")
    commit = run("git", "-C", repository, "rev-parse", "HEAD")
    pin = (tmp_path / "study/requirements.txt").read_text()
    assert pin == f"asfest[workflow] @ git+file://localhost{repository}@{commit}"


def test_a_wheel_runs_the_study_of_a_new_folder_without_torch(repository, tmp_path):
    run(*PIP, "wheel", *OFFLINE, "--wheel-dir", tmp_path, repository)
    python, study = install(tmp_path / "env", *tmp_path.glob("*.whl"), "workflow"), tmp_path / "my study"
    assert not list(tmp_path.glob("env/lib/*/*/torch"))
    python("asfest", "init", study)
    python("snakemake", "--cores", "2", cwd=study)
    summary = pd.read_csv(study / "results/summary.csv").query(
        "metric == 'l1' and snr_db == 20 and ratio == 8"
    )
    error = summary.set_index("estimator")["mean"]
    assert error["cnn"] < 0.05 < error["tapered[taper=1]"] < 0.4
    assert (study / "results/figures/error_vs_snr.pdf").exists() and not list(study.rglob("*.smk"))
    python("snakemake", "supplement", "--cores", "1", cwd=study)
    assert "supplement/asfest/api.py" in zipfile.ZipFile(study / "results/supplement.zip").namelist()
    planned = python("snakemake", "--dry-run", "--configfile", "workflow/presets/quick.yaml", cwd=study)
    assert "results-quick/report.html" in planned


@pytest.mark.parametrize("name", ["config.yaml", "workflow", "workflow/presets/quick.yaml"])
def test_init_names_what_is_in_its_way_and_writes_nothing(tmp_path, name):
    mine = tmp_path / name
    mine.parent.mkdir(parents=True, exist_ok=True)
    mine.write_text("mine")
    with pytest.raises(ValueError, match=f"would overwrite {re.escape(str(mine))}$"):
        init(tmp_path)
    assert [path for path in tmp_path.rglob("*") if path.is_file()] == [mine] and mine.read_text() == "mine"


def pins(name):
    return [line for line in (ROOT / "envs" / name).read_text().splitlines() if "==" in line]


def test_the_conda_file_holds_every_pin_itself():
    environment = yaml.safe_load((ROOT / "envs/environment.yaml").read_text())
    *conda, pip = environment["dependencies"]
    (torch,) = (name.replace("pytorch=", "torch==") for name in conda if name.startswith("pytorch"))
    assert sorted([torch, *pip["pip"]]) == sorted(pins("requirements.txt"))


def test_every_dependency_has_a_pin_inside_its_range():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = project["optional-dependencies"]
    for wanted, files in (
        (project["dependencies"] + extras["workflow"] + extras["study"], ["requirements.txt"]),
        (extras["sionna"] + extras["test"] + extras["dev"], ["requirements.txt", "requirements-dev.txt"]),
    ):
        versions = dict(pin.split("==") for name in files for pin in pins(name))
        for requirement in map(Requirement, wanted):
            if requirement.name != "asfest":
                assert versions[canonicalize_name(requirement.name)] in requirement.specifier, requirement


@pytest.mark.skipif(not shutil.which("make"), reason="make is not installed")
def test_make_installs_torch_from_the_given_index_or_not_at_all():
    def torch_commands(*settings):
        environment = {"PATH": os.environ["PATH"]}  # without the settings of a `make` that runs this test
        planned = run("make", "--dry-run", "--always-make", "install", *settings, cwd=ROOT, env=environment)
        return [line for line in planned.replace("\\\n", "").splitlines() if "grep '^torch" in line]

    (default,), (chosen,) = torch_commands(), torch_commands("TORCH_INDEX=file:///wheels")
    assert "constraints-cuda.txt" in default and "--index-url" not in default
    assert "--index-url 'file:///wheels'" in chosen and "cuda" not in chosen
    assert not torch_commands("TORCH=no")
