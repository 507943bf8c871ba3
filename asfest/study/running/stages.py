"""Run the job of a planned step, or discard what it would reuse. A step's stage is the folder of its file."""

import json
import resource
import sys
import time
from functools import cache
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter

from asfest.files import written_whole
from asfest.provenance import FormatError
from asfest.study.running import jobs
from asfest.study.running.drawing import Drawing
from asfest.study.running.parallel import Workers

STAGES = ("draw", "train", "tune", "estimate")

_format = cache(TypeAdapter)


def spec_of(job: Any) -> str:
    """A job's dataclass as JSON."""
    kind: Any = type(job)
    return _format(kind).dump_json(job).decode()


def job_from(kind: Any, spec: str) -> Any:
    """The job of that type in a step's `spec`."""
    return _format(kind).validate_json(spec)


def run(stage: str, spec: str, outputs: list[Path], workers: Workers, checkpoint_seconds: float) -> None:
    """Do the work, and write a receipt as the first output, or beside it where that holds weights."""
    start, seconds = time.perf_counter(), None
    if stage == "draw":
        job_from(Drawing, spec).run()
    elif stage in ("tune", "estimate"):
        job = job_from(jobs.Job, spec)
        for weights in set(job.store.estimator.networks.values()):
            _discard_if_damaged(Path(weights), job.store.estimator.name)
        seconds = (jobs.tune if stage == "tune" else jobs.estimate)(job, workers)
    else:
        from asfest.study.running.training import NetworkTraining, OwnTraining

        job_from(NetworkTraining | OwnTraining, spec).run(*outputs, checkpoint_seconds)
    _write_receipt(
        outputs[0].with_suffix(".json"), time.perf_counter() - start if seconds is None else seconds
    )


def discard(stage: str, spec: str, output: Path) -> None:
    """Delete the finished work that this step would otherwise reuse."""
    if stage == "draw":
        drawing = job_from(Drawing, spec)
        paths = [
            drawing.family.shard(drawing.seed, drawing.purpose, block).path for block in range(drawing.blocks)
        ]
    elif stage == "tune":
        paths = [shard.path for shard in job_from(jobs.Job, spec).tuning_shards()]
    elif stage == "estimate":
        job = job_from(jobs.Job, spec)
        paths = [shard.path for shard, _ in job.result_shards()]
        paths += [job.store.estimates(*place).path for place in job.places()]
    else:
        paths = [output.with_suffix(".checkpoint")]
    for path in paths:
        path.unlink(missing_ok=True)


def _discard_if_damaged(weights: Path, network: str) -> None:
    from asfest.learning.weights import load_weights

    try:
        load_weights(weights, network)
    except FormatError:
        weights.unlink()  # so that the next run trains it again
        raise


def _write_receipt(path: Path, work_seconds: float) -> None:
    """`work_seconds` leaves out starting, compiling and files: the benchmarks compare it with the whole."""
    peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    receipt = {"work_seconds": work_seconds, "cpu_seconds": time.process_time(), "peak_mb": peak_mb}
    with written_whole(path) as partial:
        partial.write_text(json.dumps(receipt))
