"""A built-in estimator is one file, and nothing else names it."""

import json
import os
import subprocess
import sys

import pandas as pd

from tests.studies import copy_checkout

NEW = '''
import numpy as np

from asfest.contract import Observations, describe


@describe(title="Even & flat", cost=1e-4)
def even(observations: Observations) -> np.ndarray:
    """The same power in every cell."""
    return observations.with_signal_power(np.ones((len(observations), observations.grid.cells)))
'''


def test_one_new_file_shows_in_the_api_the_command_a_study_and_its_figures(lab):
    copy = copy_checkout(lab.folder / "checkout")
    (copy / "asfest/estimators/even.py").write_text(NEW)

    def python(*arguments):
        settings = {"cwd": lab.folder, "env": os.environ | {"PYTHONPATH": str(copy)}, "text": True}
        return subprocess.check_output([sys.executable, *arguments], **settings)

    program = "import asfest; print(asfest.estimate([[1j], [2]], 'even').power.std().item())"
    assert float(python("-c", program)) < 1e-12
    assert (
        json.loads(python("-m", "asfest", "methods", "--json"))["even"]["summary"]
        == "The same power in every cell."
    )

    lab.prepare(estimators="own.py:scan", trials=5)
    lab.snakemake("-s", copy / "Snakefile", "--cores", "1", estimators=["even", "own.py:scan"], trials=5)
    figures = lab.output / "figures"
    assert json.loads((figures / "styles.json").read_text())["even"]["name"] == "Even & flat"
    for name in (
        "comparison_M8",
        "error_vs_snr",
        "error_vs_ratio",
        "heatmap_M8",
        "error_vs_time",
        "downlink",
    ):
        assert "even" in set(pd.read_csv(figures / f"{name}.csv", comment="#").estimator), name
    assert "Even &amp; flat" in (lab.output / "report.html").read_text()
