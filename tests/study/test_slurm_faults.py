"""Faults that a real one-node SLURM cannot show, on a mock of its commands."""

import ctypes
import os
import re
from pathlib import Path

import pytest

from asfest.workflow.slurm import _NO_ANSWER, _NOT_NOW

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
# one a query. A job writes its output when it is COMPLETED or FORGOTTEN. If its fate begins with UNANSWERED,
# sbatch times out, and with LATE the job also shows only after the next call.
COMMANDS = {
    "sbatch": r"""
        echo "$*" >>calls
        number=$(wc -l <calls)
        fate=$(sed -n "${number}p" fates)
        case $fate in error*) echo "sbatch: $fate" >&2; exit 1;; esac
        echo "$*" | sed 's/.*--comment [^ ]*wildcards_\([a-z]*\).*/\1/' >"job$number"
        echo $fate | tr ' ' '\n' | grep -vx 'UNANSWERED\|LATE' >>"job$number"
        [ -f late ] && mv late "job$((number - 1))"
        case $fate in LATE*) mv "job$number" late;; esac
        case $fate in UNANSWERED* | LATE*) echo "Socket timed out on send/recv operation" >&2; exit 1;; esac
        echo $number
    """,
    "squeue": """
        for job in job*; do
            [ -f $job ] || continue
            case "$*" in *%k*) echo "${job#job}|rule_made_wildcards_$(head -1 $job)"; continue;; esac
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
    "scancel": 'echo "$*" >>cancelled',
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
        assert process.wait(120) == status, lab.console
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


def test_a_submission_without_an_answer_costs_no_retry_and_never_runs_twice(lab, submit):
    lost = "error: Batch job submission failed: Zero Bytes were transmitted or received"
    fates = [lost, "LATE RUNNING COMPLETED", "UNANSWERED PENDING"]
    assert submit(fates, "a.made") == [100] * 3
    # The first never arrived. Of the two that did, one is taken over and one is cancelled.
    assert (lab.folder / "cancelled").read_text().split() == ["3"] and "failed." not in lab.console


def test_the_passing_errors_are_spelled_as_slurm_spells_them():
    libraries = list(Path("/usr/lib").glob("*/slurm*/libslurmfull.so"))
    if not libraries:
        pytest.skip("SLURM's library is not installed")
    strerror = ctypes.CDLL(str(libraries[0])).slurm_strerror
    strerror.restype = ctypes.c_char_p
    messages = {number: strerror(number).decode() for number in range(1000, 8000)}
    unanswered = {number for number, message in messages.items() if _NO_ANSWER.search(message)}
    not_now = {number for number, message in messages.items() if _NOT_NOW.search(message)}
    assert unanswered >= {1000, 1002, 1003, 1004, 1801, 1802, 1803, 5003, 5004, 5005}
    assert not_now >= {1001, 1800, 2007, 2016, 2027, 2105, 7000} and not not_now & unanswered
    for number in not_now | unanswered:
        assert not re.search("invalid|denied|not permitted|violates", messages[number], re.IGNORECASE)
