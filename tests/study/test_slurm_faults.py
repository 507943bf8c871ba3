"""Faults that a real one-node SLURM cannot show, on a mock of its commands."""

import os
import re

import pytest

SNAKEFILE = """
include: {snakefile!r}

import asfest.workflow.slurm
asfest.workflow.slurm._LONGEST_PAUSE = 0

rule made:
    output: "{{name}}.made"
    resources: mem_mb=lambda _, attempt: 100 * attempt, runtime=1
    shell: "false"
"""
# Each call of sbatch takes the next line of `fates`: a refusal, or the states that the job then goes through,
# one a query. A job writes its output when it is COMPLETED or FORGOTTEN.
COMMANDS = {
    "sbatch": r"""
        echo "$*" >>calls
        number=$(wc -l <calls)
        fate=$(sed -n "${number}p" fates)
        case $fate in error*) echo "sbatch: $fate" >&2; exit 1;; esac
        echo "$*" | sed 's/.*--comment [^ ]*wildcards_\([a-z]*\).*/\1/' >"job$number"
        echo $fate | tr ' ' '\n' >>"job$number"
        echo $number
    """,
    "squeue": """
        for job in job*; do
            [ -f $job ] || continue
            state=$(sed -n 2p $job)
            [ $(wc -l <$job) -gt 2 ] && sed -i 2d $job
            case $state in COMPLETED | FORGOTTEN) touch $(head -1 $job).made;; SILENT) exit 1;; esac
            [ $state = FORGOTTEN ] || echo "${job#job}|$state"
        done
        exit 0
    """,
    "sacct": 'case "$*" in *nodelist*) echo node7;; *) exit 1;; esac',
    "scontrol": "echo MinJobAge = 300 sec; echo MaxArraySize = 1001",
    "sinfo": "echo 'main*'",
    "sacctmgr": "exit 1",
    "scancel": "",
}


@pytest.fixture
def submit(lab):
    """Run Snakemake against these fates, and return the memory that each call of sbatch asked for."""
    (lab.folder / "bin").mkdir()
    for name, script in COMMANDS.items():
        (lab.folder / "bin" / name).write_text(f"#!/bin/sh\n{script}\n")
        (lab.folder / "bin" / name).chmod(0o755)
    (lab.folder / "Snakefile").write_text(SNAKEFILE.format(snakefile=str(lab.root / "Snakefile")))

    def run(fates, *arguments, status=0):
        (lab.folder / "fates").write_text("\n".join(fates))
        flags = ["--profile", lab.root / "workflow/profiles/slurm", "--latency-wait", "1"]
        flags += ["--slurm-init-seconds-before-status-checks", "1", "--slurm-status-attempts", "1"]
        environment = os.environ | {"PATH": f"{lab.folder / 'bin'}:{os.environ['PATH']}"}
        config = ["--config", "estimators=bartlett"]
        process = lab.start("snakemake", *arguments, *flags, *config, environment=environment)
        assert process.wait(300) == status, lab.console
        return [
            int(megabytes) for megabytes in re.findall(r"--mem (\d+)", (lab.folder / "calls").read_text())
        ]

    return run


def test_preemption_costs_no_retry_and_a_failed_node_is_excluded(lab, submit):
    fates = ["PREEMPTED", "SILENT SILENT NODE_FAIL", "FORGOTTEN"]
    assert submit(fates, "a.made") == [100, 100, 200]
    assert "job 1 was preempted" in lab.console and "squeue does not answer" in lab.console
    calls = (lab.folder / "calls").read_text().splitlines()
    assert ["--exclude=node7" in call for call in calls] == [False, False, True]


def test_a_job_that_slurm_requeues_is_waited_for(lab, submit):
    assert submit(["NODE_FAIL NODE_FAIL COMPLETED"], "a.made", "--slurm-requeue") == [100]
    assert "--requeue" in (lab.folder / "calls").read_text() and "failed." not in lab.console


def test_a_full_queue_costs_an_array_no_retry_and_another_refusal_is_final(lab, submit):
    full = "error: QOSMaxSubmitJobPerUserLimit"
    fates = [full, full, "COMPLETED", "error: invalid partition"]
    memories = submit(fates, "a.made", "b.made", "--slurm-array-jobs", "made", status=1)
    assert memories[0] < 200 and memories[1:] == [100] * 3
    assert len(list(lab.folder.glob("*.made"))) == 1 and "invalid partition" in lab.console
