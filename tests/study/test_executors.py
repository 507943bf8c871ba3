"""Every way of running a study gives the same numbers, also when a worker or a job is lost."""

import os
import shutil
import signal
import socket
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from distributed import LocalCluster

from asfest.study.running import parallel

LOOPBACK = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "worker_dashboard_address": None}


def test_several_processes_in_a_job_give_the_same_numbers(lab, reference):
    errors = lab.run("--processes=2", estimators="own.py:scan")
    xr.testing.assert_equal(errors, reference.sel(estimator=["scan"]))


def test_a_dask_cluster_survives_a_killed_worker_and_sees_an_edit(lab, reference):
    with LocalCluster(n_workers=2, threads_per_worker=1, processes=True, **LOOPBACK) as cluster:
        lab.hold()
        run = lab.start_snakemake(*lab.receipts(), "--cores", "2", dask_scheduler=cluster.scheduler_address)
        pid, _ = lab.held()
        assert pid in {nanny.pid for nanny in cluster.workers.values()}
        os.kill(pid, signal.SIGKILL)
        assert run.wait(300) == 0, lab.console
        xr.testing.assert_equal(lab.run(), reference)

        own = lab.folder / "own.py"
        own.write_text(own.read_text().replace("** sharpness", "** (sharpness / 2)"))
        edited = lab.run(f"--scheduler={cluster.scheduler_address}")
    lab.output = lab.folder / "local"
    xr.testing.assert_equal(edited, lab.run())
    assert not edited.equals(reference)


def test_a_scheduler_that_is_not_there_is_named(lab, caplog, monkeypatch):
    monkeypatch.setattr(parallel, "_CONNECT_SECONDS", 0.2)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        assert lab.run_steps(f"--scheduler={address}")
    assert f"no dask scheduler answers at {address}" in caplog.text


@pytest.fixture
def slurm(lab):
    """The environment of a throw-away SLURM cluster on loopback."""
    script = lab.root.parent / "shared/local-slurm"
    if not script.exists() or os.geteuid() != 0:
        pytest.skip("a throw-away SLURM needs root, and the script that starts one is not part of asfest")
    folder = Path(tempfile.mkdtemp(prefix="slurm", dir="/tmp"))  # its sockets need a short path
    subprocess.run([script, "start", folder], check=True, timeout=600)
    yield os.environ | {
        "SLURM_CONF": str(folder / "slurm.conf"),
        "PATH": f"{folder}/bin:{os.environ['PATH']}",
    }
    subprocess.run([script, "stop", folder], check=True, timeout=120)
    shutil.rmtree(folder)


# A site whose queue is full at first, which then takes a job without an answer, which misses the first
# query of each kind, and which forgets a finished job at once.
AWKWARD = {
    "sbatch": """
        if [ $(wc -l <"$0.calls") -le 3 ]; then echo "sbatch: error: AssocMaxSubmitJobLimit" >&2; exit 1; fi
        [ $(wc -l <"$0.calls") -ne 4 ] && exec {real} "$@"
        {real} "$@" >/dev/null
        echo "sbatch: error: Batch job submission failed: Socket timed out on send/recv operation" >&2; exit 1
    """,
    "squeue": """
        asked="$0.$(echo "$*" | cksum | cut -d' ' -f1)"
        [ -f "$asked" ] || {{ touch "$asked"; exit 1; }}
        {real} "$@" | sed /COMPLETED/d
    """,
}


def awkward(environment, folder):
    folder.mkdir()
    for name, script in AWKWARD.items():
        (folder / name).write_text('#!/bin/sh\necho >>"$0.calls"' + script.format(real=shutil.which(name)))
        (folder / name).chmod(0o755)
    return environment | {"PATH": f"{folder}:{environment['PATH']}"}


def test_slurm_outlasts_an_awkward_site_and_retries_only_a_cancelled_job(lab, slurm, reference):
    def ask(*command):
        return subprocess.check_output(command, env=slurm, text=True)

    lab.prepare(but="scan")
    lab.hold()
    profile = ["--profile", lab.root / "workflow/profiles/slurm"]
    haste = ["--slurm-init-seconds-before-status-checks", "1"]
    run = lab.start_snakemake("data", *profile, *haste, environment=awkward(slurm, lab.folder / "site"))
    _, cancelled = lab.held()
    ask("scancel", cancelled)
    assert run.wait(600) == 0, lab.console
    assert "CANCELLED" in lab.console and lab.console.count("is tried again") == 1
    assert lab.console.count("AssocMaxSubmitJobLimit") == lab.console.count("squeue does not answer") == 1
    xr.testing.assert_equal(lab.errors(), reference)
    assert len(lab.calls()) == 3 + 2  # the shard that the cancelled job had finished was kept

    queue = ask("squeue", "--states=all", "--noheader", "--sort=i", "--format=%i %k %m %l").splitlines()
    jobs = {number: rest for number, *rest in map(str.split, queue)}
    assert {comment.split("_")[1] for comment, *_ in jobs.values()} == {"tune", "estimate"}
    assert len(jobs) == 3 and lab.console.count("Socket timed out") == 1  # that job was not submitted again
    first, retry = (job for job in jobs.values() if job[0] == jobs[cancelled][0])
    assert int(retry[1].removesuffix("M")) == 2 * int(first[1].removesuffix("M"))
    assert int(retry[2].split(":")[0]) == 2 * int(first[2].split(":")[0])
    memories = [memory for _, memory, _ in jobs.values()]
    assert memories.count(first[1]) == len(jobs) - 1  # no refusal counted as an attempt


PLUG_INS = """
import numpy as np

from asfest import describe


def pair(rng, count):
    return {"xi": rng.uniform(-1, 1, (count, 2)), "power": np.ones((count, 2))}


def fit(draws):
    return {"mean": next(draws.trials(50)).true_power.mean(axis=0)}


@describe(train=fit)
def prior(observations, *, weights):
    return weights["mean"] * abs(observations.lags[:, 1:2]) + 1e-3 * observations.total_power[:, None]


def first_cell(answer, truth):
    return answer.power[:, 0]
"""


def test_families_metrics_and_training_of_ones_own_repeat_on_slurm_and_on_dask(lab, slurm):
    (lab.folder / "mine.py").write_text(PLUG_INS)
    np.savez(lab.folder / "city.npz", xi=np.linspace(-1, 1, 24).reshape(8, 3), power=np.ones((8, 3)))
    config = {"families": ["city.npz", "mine.py:pair"], "estimators": "mine.py:prior", "ratios": 2}
    config |= {"channel": {"phase_error_deg": 5}, "metrics": ["mine.py:first_cell", "lmmse_loss_db"]}
    local = lab.run(**config)

    lab.output = lab.folder / "dask"
    with LocalCluster(n_workers=1, threads_per_worker=1, processes=True, **LOOPBACK) as cluster:
        xr.testing.assert_equal(lab.run(f"--scheduler={cluster.scheduler_address}", **config), local)

    lab.output = lab.folder / "slurm"
    profile = ["--profile", lab.root / "workflow/profiles/slurm"]
    haste = ["--slurm-init-seconds-before-status-checks", "1"]
    weights = lab.output / "weights/prior_M8.safetensors"
    run = lab.start_snakemake(*lab.receipts(**config), weights, *profile, *haste, environment=slurm, **config)
    assert run.wait(600) == 0, lab.console
    xr.testing.assert_equal(lab.run(**config), local)
    assert weights.exists()
