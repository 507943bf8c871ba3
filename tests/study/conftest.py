import os
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import pytest
import xarray as xr
import yaml

from asfest.study.__main__ import main
from asfest.study.config.parsing import read_yaml
from asfest.study.config.plugin_set import resolve
from asfest.study.config.schema import Study
from asfest.study.planning.plan import make_plan
from tests.studies import ROOT, run_jobs

TINY = {
    "antennas": [8],
    "snr_db": [10],
    "ratios": [0.5, 2],
    "grid": 32,
    "p0": [2],
    "trials": 60,
    "validation_trials": 10,
    "estimators": ["bartlett", "own.py:scan"],
}

# Writes down each batch that it is given. While a file `hold` lies beside it, it stops at its third
# block of test draws, when one shard is finished, and writes its process id to `holding`, so that a test
# can strike at a known moment.
OWN = """
import os
import time
from pathlib import Path

import numpy as np

from asfest import tunable

HERE = Path(__file__).parent


@tunable(sharpness=[1.0, 2.0, 40.0])
def scan(observations, *, sharpness: float = 1.0, floor: float = 0.0):
    if len(observations) == 50:
        with (HERE / "calls").open("a") as calls:
            print(observations.n_snapshots, f"{observations.noise_power[0]:g}", floor, file=calls)
        if (HERE / "hold").exists() and len((HERE / "calls").read_text().splitlines()) >= 3:
            (HERE / "holding").write_text(f"{os.getpid()} {os.environ.get('SLURM_JOB_ID')}\\n")
            (HERE / "hold").unlink()
            time.sleep(120)
    steering = observations.grid.lags(observations.antennas)
    beam = np.einsum("mg,bmn,ng->bg", steering.conj(), observations.covariance, steering).real
    return observations.with_signal_power(np.maximum(beam, 0) ** sharpness + floor)
"""


class Lab:
    """A folder with a user's estimator, in which tiny studies run."""

    root = ROOT

    def __init__(self, folder):
        self.folder = folder
        self.output = folder / "the results"
        self.processes = []
        (folder / "own.py").write_text(OWN)

    def config(self, **changes):
        return TINY | {"output": str(self.output)} | changes

    def study(self, **changes):
        return resolve([read_yaml(ROOT / "config.yaml"), self.config(**changes)], [self.folder])

    def plan(self, **changes):
        return make_plan(self.study(**changes))

    def run_steps(self, *flags, **changes):
        """What the workflow does, in this process: the exit status of the first step to fail, or 0."""
        plan = self.plan(**changes)
        output, resolved = Path(plan.study.output), self.folder / "resolved.json"
        resolved.write_text(plan.study.model_dump_json())
        commands = [
            ["aggregate", resolved, output / "errors.nc", output / "tuning.csv"],
            ["summarise", output / "errors.nc", output / "summary.nc", output / "summary.csv"],
        ]
        status = run_jobs(plan, *flags, only=plan.steps.keys() - plan.references.keys())
        return status or any(main(list(map(str, command))) for command in commands)

    def prepare(self, *, but=None, **changes):
        """Do the jobs here, so that Snakemake need not start them, but for those of one estimator."""
        plan = self.plan(**changes)
        assert not run_jobs(
            plan, only=[path for path in plan.steps if not Path(path).name.startswith(f"{but}-")]
        )

    def receipts(self, **changes):
        """As targets, they run the estimators and leave out the five jobs that gather results."""
        return list(self.plan(**changes).estimates)

    def gathered(self, name):
        """One more result file of the last run."""
        resolved = self.folder / "resolved.json"
        if name == "references":
            assert not run_jobs(make_plan(Study.model_validate_json(resolved.read_bytes())))
        assert not main([name, str(resolved), str(self.output / f"{name}.nc")])
        return xr.load_dataset(self.output / f"{name}.nc")

    def run(self, *flags, **changes):
        assert not self.run_steps(*flags, **changes)
        return self.errors()

    def errors(self):
        """errors.nc without the timings."""
        return xr.load_dataset(self.output / "errors.nc").drop_vars("seconds")

    def calls(self):
        """The (T, N₀, floor) of each block that the user's estimator has had since the last look."""
        path = self.folder / "calls"
        lines = path.read_text().splitlines() if path.exists() else []
        path.unlink(missing_ok=True)
        return sorted(tuple(map(float, line.split())) for line in lines)

    def shards(self, name="*", kind="shards"):
        return {path: path.stat().st_mtime_ns for path in self.output.glob(f"work/{kind}/{name}/*/[!.]*.npz")}

    def start(self, *command, environment=None):
        with (self.folder / "console").open("a") as console:
            process = subprocess.Popen(
                [sys.executable, "-m", *map(str, command)],
                cwd=self.folder,
                env=(environment or os.environ) | {"PYTHONPATH": str(ROOT)},
                stdout=console,
                stderr=console,
                start_new_session=True,
                # A shell's background job ignores Ctrl-C, and would pass that on.
                preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
            )
        self.processes.append(process)
        return process

    def start_snakemake(self, *arguments, environment=None, **changes):
        (self.folder / "study.yaml").write_text(yaml.safe_dump(self.config(**changes)))
        command = ["snakemake", "-s", ROOT / "Snakefile", *arguments, "--configfile", "study.yaml"]
        return self.start(*command, environment=environment)

    def snakemake(self, *arguments, status=0, **changes):
        """Run the workflow, and return what it printed."""
        (self.folder / "console").unlink(missing_ok=True)
        assert self.start_snakemake(*arguments, **changes).wait(600) == status, self.console
        return self.console

    @property
    def console(self):
        return (self.folder / "console").read_text()

    def wait_for(self, condition):
        deadline = time.monotonic() + 240
        while not condition():
            assert time.monotonic() < deadline and self.processes[-1].poll() is None, self.console
            time.sleep(0.05)

    def hold(self):
        (self.folder / "hold").touch()

    def held(self):
        """Wait until the estimator stops, and return its process id and SLURM job id."""
        self.wait_for(lambda: not (self.folder / "hold").exists())
        pid, job = (self.folder / "holding").read_text().split()
        return int(pid), job

    def kill(self, process):
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()


@pytest.fixture
def lab(tmp_path):
    lab = Lab(tmp_path)
    yield lab
    for process in lab.processes:
        if process.poll() is None:
            lab.kill(process)


@pytest.fixture(scope="session")
def reference(tmp_path_factory):
    """The tiny study's errors from one undisturbed process."""
    return Lab(tmp_path_factory.mktemp("reference")).run()
