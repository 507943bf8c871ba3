"""How busy a config keeps many cores: python -m benchmarks.job_graph workflow/presets/large.yaml

It times each estimator at each M on a few points, gives every job of the real plan its time from that,
and plays the graph through as Snakemake would, tuning first and then the longest job.
"""

import argparse
import heapq
import tempfile
import time
from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from asfest.study.config.parsing import read_yaml
from asfest.study.config.plugin_set import resolve
from asfest.study.planning.plan import Plan, make_plan
from asfest.study.running import jobs
from asfest.study.running.parallel import Workers
from asfest.study.running.scoring import VARIABLES
from benchmarks.measure import print_header, print_line

ROOT = Path(__file__).resolve().parent.parent
_VALIDATION_TRIALS = 5
_FILE_BLOCK = 4096


def job_seconds(plan: Plan) -> dict[str, float]:
    """The seconds of real work in each step. What needs training or drawing keeps the plan's estimate."""
    seconds = {path: step.seconds for path, step in plan.steps.items()}
    kinds: dict[tuple[str, int], list[str]] = defaultdict(list)
    for path, job in plan.estimates.items():
        if not job.store.estimator.networks and not plan.drawn:
            kinds[job.store.estimator.name, job.points[0].antennas].append(path)
    for paths in kinds.values():
        points = list(dict.fromkeys(point for path in paths for point in plan.estimates[path].points))
        sample = tuple(dict.fromkeys([points[0], points[len(points) // 2], points[-1]]))
        store = plan.estimates[paths[0]].store
        store = replace(store, validation_trials=_VALIDATION_TRIALS)
        probe = jobs.Job(store, sample, 0, 1)
        tuning = _processor_seconds(jobs.tune, probe) * plan.study.validation_trials / _VALIDATION_TRIALS
        block = _processor_seconds(jobs.estimate, probe)
        for path in paths:
            job = plan.estimates[path]
            share = len(job.points) / len(sample)
            seconds[path] = share * (job.end_block - job.first_block) * block
            seconds |= dict.fromkeys(plan.steps[path].needs, share * tuning)
    return seconds


def _processor_seconds(stage: Callable[[jobs.Job, Workers], float], job: jobs.Job) -> float:
    """The stage's real work, less the share of the time in which other programs had the core."""
    wall, processor = time.perf_counter(), time.process_time()
    return stage(job, Workers()) * min(1, (time.process_time() - processor) / (time.perf_counter() - wall))


def makespan(plan: Plan, seconds: dict[str, float], cores: int) -> float:
    """The time until the last job ends, when each free core takes the ready job of highest priority."""
    unmet = {path: len(step.needs) for path, step in plan.steps.items()}
    dependants = defaultdict(list)
    for path, step in plan.steps.items():
        for need in step.needs:
            dependants[need].append(path)

    def rank(path: str) -> tuple[bool, float, str]:
        return path in plan.estimates, -plan.steps[path].seconds, path

    ready = sorted(rank(path) for path, count in unmet.items() if not count)
    running: list[tuple[float, str]] = []
    now = 0.0
    while ready or running:
        while ready and len(running) < cores:
            path = heapq.heappop(ready)[-1]
            heapq.heappush(running, (now + seconds[path], path))
        now, ended = heapq.heappop(running)
        for path in dependants[ended]:
            unmet[path] -= 1
            if not unmet[path]:
                heapq.heappush(ready, rank(path))
    return now


def disk(plan: Plan) -> tuple[int, float]:
    """The number of shard files, and the gigabytes of those and errors.nc."""
    files = rows = 0
    for job in plan.estimates.values():
        labels = len(job.points) * len(job.store.estimator.variants)
        files += labels * len(job.shard_blocks())
        rows += labels * (job.first_block == 0)
    return files, (2 * rows * plan.study.trials * len(VARIABLES) * 8 + files * _FILE_BLOCK) / 1e9


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("config", type=Path)
    parser.add_argument("--cores", type=int, nargs="+", default=[32, 256, 1000])
    parser.add_argument("--start-seconds", type=float, default=6, help="what starting one job costs")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as output:
        layers = [read_yaml(ROOT / "config.yaml"), read_yaml(args.config), {"output": output}]
        plan = make_plan(resolve(layers, [args.config.parent]))
        work = job_seconds(plan)
    seconds = {path: own + args.start_seconds for path, own in work.items()}
    files, gigabytes = disk(plan)
    print(
        f"{len(work):,} jobs, the longest {max(seconds.values()):.0f} s; {sum(work.values()) / 3600:.1f} "
        f"core-hours of work and {sum(seconds.values()) / 3600:.1f} with their start; "
        f"{files:,} shard files; {gigabytes:.1f} GB"
    )
    print_header("cores", "time until the last shard", "cores busy")
    for cores in args.cores:
        end = makespan(plan, seconds, cores)
        print_line(f"{cores:,}", f"{end / 60:.1f} min", f"{sum(seconds.values()) / (cores * end):.0%}")


if __name__ == "__main__":
    main()
