import io
import logging
import os
import signal
import sys
from types import SimpleNamespace

import pytest
from rich.console import Console
from snakemake.cli import get_argument_parser
from snakemake.exceptions import WorkflowError
from snakemake.settings.types import MaxJobsPerTimespan, SchedulingSettings

from asfest.study.running import progress
from asfest.workflow.display import Display
from asfest.workflow.hooks import _check_torch, _lift_default_rate_limit, attach
from asfest.workflow.logs import JobLog
from asfest.workflow.progress import JobProgress, forecast
from asfest.workflow.screen import Screen
from asfest.workflow.wording import roughly


def test_the_time_left_is_bound_by_the_cores_and_by_the_longest_job():
    jobs = [JobProgress(100), *(JobProgress(10) for _ in range(20)), JobProgress(7, serial=True)]
    assert [forecast(jobs, cores, 0) for cores in (1, 2, 50)] == [(0, 307), (0, 157), (0, 107)]


@pytest.mark.parametrize("slowness", [0.3, 1, 4])
def test_the_time_left_learns_the_machines_pace(slowness):
    jobs = [JobProgress(100, share=share) for share in [1] * 5 + [0.5] + [0] * 4]
    share, seconds = forecast(jobs, 1, 550 * slowness)
    assert share == pytest.approx(0.55) and seconds == pytest.approx(450 * slowness, rel=0.12)


def test_times_are_rounded_as_people_say_them():
    times = [roughly(seconds) for seconds in (0, 43, 58, 1000, 7000, 10**5)]
    assert times == ["5 s", "45 s", "1 min", "17 min", "1.9 h", "28 h"]


def test_a_log_gives_the_jobs_progress_and_notes_but_not_an_older_attempts(tmp_path, monkeypatch, caplog):
    path = tmp_path / "job.log"
    path.write_text("an old error\n")
    log = JobLog(path)
    assert not log.changed() and log.read() == ([], 0)

    monkeypatch.setattr(progress, "_SECONDS", 0)
    with caplog.at_level(logging.INFO, "asfest"):
        progress.progress_reporter("estimating scan")(3, 4)
    path.write_text(f"mine: 0% (0 of 0)\nstep 15: loss 4.3760, validation l1 0.9015\n{caplog.messages[0]}\n")
    assert log.changed() and log.read() == (["mine: 0% (0 of 0)"], 0.75)


def test_a_file_gets_few_lines_of_progress_and_a_terminal_one_bar():
    def shown(terminal):
        console = Console(file=io.StringIO(), force_terminal=terminal, width=80, _environ={"TERM": "xterm"})
        screen, jobs = (
            Screen(console),
            [JobProgress(10, title="estimate scan", running=True) for _ in range(50)],
        )
        for job in jobs:
            job.share, job.running = 1, False
            screen.show(jobs, 2)
        screen.clear()
        return console.file.getvalue()

    assert len(shown(False).splitlines()) == 9 and "\x1b" not in shown(False)
    assert shown(True).count("\x1b[2K") >= 50 and "49 under way: estimate scan" in shown(True)


def test_the_table_keeps_a_users_text_and_suits_a_plain_terminal():
    file = io.TextIOWrapper(io.BytesIO(), "ascii")
    Screen(Console(file=file)).table("Mean ℓ₁ error", ["Estimator", "M = 8"], [["[red]mine[p0=4]", "0.1"]])
    file.seek(0)
    text = file.read()
    assert "Mean l1 error" in text and "[red]mine[p0=4]" in text


def test_a_failure_shows_its_cause_and_its_log(lab):
    (lab.folder / "bad.py").write_text(
        "import os, sys\ndef bad(observations):\n    print('no licence', file=sys.stderr)\n    os._exit(3)\n"
    )
    (receipt,) = lab.plan(estimators="bad.py:bad").estimates
    console = lab.snakemake(receipt, "--cores", "1", status=1, estimators="bad.py:bad")
    assert "estimate bad-rect-M8 failed. Its exit status was 3.\n  no licence\nIts log: " in console
    assert f"Its log: {next(lab.output.glob('logs/estimate/*'))}" in console
    assert "the same command goes on" in console and len(console.splitlines()) < 20


def test_an_interrupted_run_reports_no_failure(lab):
    (receipt,) = lab.plan(estimators="own.py:scan").estimates
    lab.hold()
    run = lab.start_snakemake(receipt, "--cores", "1", estimators="own.py:scan")
    os.kill(lab.held()[0], signal.SIGINT)
    assert run.wait(300) == 1
    assert "The study stopped. Finished shards" in lab.console and "KeyboardInterrupt" not in lab.console


def test_only_a_study_that_trains_needs_torch(lab, monkeypatch):
    monkeypatch.setitem(sys.modules, "torch", None)
    _check_torch(lab.plan(estimators=["cnn", "ml"]))
    with pytest.raises(WorkflowError, match="trains dnn, which needs torch"):
        _check_torch(lab.plan(estimators="dnn"))


def test_unknown_events_hand_the_terminal_back_to_snakemake():
    file = io.StringIO()
    display = Display([], (), Screen(Console(file=file)), brief=True)
    for _ in range(2):
        display.handle(logging.makeLogRecord({"event": "run_info"}))  # without its `stats`
    assert not display.brief and file.getvalue().count("its own output follows") == 1


def test_a_snakemake_that_lacks_a_part_gets_a_plain_run(lab, caplog):
    workflow = SimpleNamespace(is_main_process=True, execute=lambda **settings: list(settings))
    attach(workflow, lab.plan(), in_conda=False)
    assert workflow.execute(renamed=None) == ["renamed"]
    assert workflow.execute(executor_plugin=SimpleNamespace(name="local")) == ["executor_plugin"]
    for feature in ("`delete_output`", "`execute`", "forcing of shards", "faster scheduling", "progress bar"):
        assert feature in caplog.text


@pytest.mark.parametrize(("flag", "kept"), [(None, False), ("5/1m", True)])
def test_only_the_default_limit_on_starting_jobs_is_lifted(flag, kept):
    flag = flag or get_argument_parser().get_default("max_jobs_per_timespan")
    settings = SchedulingSettings(max_jobs_per_timespan=MaxJobsPerTimespan.parse_choice(flag))
    _lift_default_rate_limit(settings)
    assert bool(settings.max_jobs_per_timespan) == kept


def test_a_job_far_over_its_time_is_named_once_and_its_wait_in_a_queue_does_not_count(lab, monkeypatch):
    file, clock, log = io.StringIO(), SimpleNamespace(now=1000.0), lab.folder / "job.log"
    monkeypatch.setattr("asfest.workflow.display.time", SimpleNamespace(monotonic=lambda: clock.now))
    plan = lab.plan(estimators="bartlett")
    display = Display([plan], (), Screen(Console(file=file)), brief=True)
    display._waiting["estimate"] = [JobProgress(10, output=next(iter(plan.estimates)))]
    fields = {"jobid": 1, "rule_name": "estimate", "output": plan.estimates, "log": [log]}
    display._start(fields | {"wildcards": {"job": "bartlett-rect-M8"}})

    def after(seconds):
        clock.now += seconds
        display._follow(1)
        display._name_if_overdue(1)
        return file.getvalue()

    assert not after(3600)
    log.write_text("estimating: 25% (1 of 4)\n")
    assert not after(0) and not after(80)
    assert after(20).startswith(
        "estimate bartlett-rect-M8 should take 10 s, but has run for 0:01:40, and is 25%"
    )
    assert after(500).count("seconds_per_trial") == 1
