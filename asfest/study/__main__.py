"""What the workflow's rules run. Each step imports only what it needs, because a study starts many."""

import argparse
import errno
import logging
import pkgutil
import sys
from pathlib import Path

from asfest.provenance import FormatError
from asfest.study.plugins import PluginError
from asfest.study.running import stages
from asfest.study.running.forcing import discard_if_forced
from asfest.study.running.parallel import Workers

_GATHERINGS = {
    "ensembles": "ensembles:write_ensembles",
    "example": "example:write_example",
    "references": "references:write_references",
    "aggregate": "errors:aggregate",
    "summarise": "summary:summarise",
}

log = logging.getLogger("asfest.study")


def gather(stage: str, source: Path, outputs: list[Path]) -> None:
    """Write a result file, from the resolved config or from errors.nc."""
    from asfest.study.config.schema import Study
    from asfest.study.planning.plan import make_plan

    write = pkgutil.resolve_name(f"asfest.study.results.{_GATHERINGS[stage]}")
    write(
        source if stage == "summarise" else make_plan(Study.model_validate_json(source.read_bytes())),
        *outputs,
    )


def main(argv: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="python -m asfest.study", description=__doc__)
    parser.add_argument("stage", choices=(*stages.STAGES, *_GATHERINGS))
    parser.add_argument("source", help="a job as JSON, or the file to start from")
    parser.add_argument("outputs", nargs="+", type=Path)
    parser.add_argument("--processes", type=int, default=1)
    parser.add_argument("--scheduler")
    parser.add_argument("--checkpoint-seconds", type=float, default=20)
    args = parser.parse_args(argv)
    logging.basicConfig(format="%(message)s")
    logging.getLogger("asfest").setLevel(logging.INFO)
    try:
        discard_if_forced(args.stage, args.source, args.outputs[0])
        if args.stage in _GATHERINGS:
            gather(args.stage, Path(args.source), args.outputs)
        else:
            workers = Workers(args.processes, args.scheduler)
            stages.run(args.stage, args.source, args.outputs, workers, args.checkpoint_seconds)
    except (OSError, ImportError, FormatError, PluginError) as error:
        full = getattr(error, "errno", None) in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        cause = f"the disk is full, or a quota is reached ({error}): free some space" if full else error
        log.error("asfest: %s\nFinished shards are kept. To go on, run the same command again.", cause)
        return 1
    return 0


if __name__ == "__main__":
    sys.exit(main())
