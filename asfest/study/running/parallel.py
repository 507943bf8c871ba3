"""Run a job's tasks: in this process, or with dask in local processes or on a running cluster."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

_CONNECT_SECONDS = 15
_PATIENCE_SECONDS = 60

log = logging.getLogger(__name__)

Call = Callable[[], Any]
OnResult = Callable[[int, Any], None]


@dataclass(frozen=True)
class Workers:
    """The address of a dask scheduler or, without one, how many local processes to use."""

    processes: int = 1
    scheduler: str | None = None

    def run(self, tasks: Sequence[Call], receive: OnResult) -> None:
        """Call `receive(index, result)` here as each task ends, so that a fault loses no finished one."""
        if not tasks:
            return
        if self.scheduler:
            _run_on_cluster(self.scheduler, tasks, receive)
            return
        if (processes := min(self.processes, len(tasks))) == 1:
            for index, task in enumerate(tasks):
                receive(index, task())
            return
        import dask.multiprocessing

        def hand_over(
            key: tuple[str, int], result: Any, _graph: Any, state: dict[str, Any], _id: Any
        ) -> None:
            receive(key[1], result)
            state["cache"][key] = None  # or dask would hold every result until the last task ends

        graph = {("task", index): (task,) for index, task in enumerate(tasks)}
        on_end = (None, None, None, hand_over, None)
        dask.multiprocessing.get(graph, list(graph), processes, chunksize=1, callbacks=[on_end])


def _run_on_cluster(address: str, tasks: Sequence[Call], receive: OnResult) -> None:
    from concurrent.futures import CancelledError
    from operator import call

    from distributed import Client, KilledWorker, wait

    try:
        client = Client(address, timeout=_CONNECT_SECONDS)
    except (OSError, ValueError) as error:
        raise ConnectionError(
            f"no dask scheduler answers at {address} ({error}): start one, or remove dask_scheduler "
            "from the config"
        ) from None
    with client:
        waiting = {client.submit(call, task, pure=False): index for index, task in enumerate(tasks)}
        while waiting:
            try:
                done = wait(list(waiting), _PATIENCE_SECONDS, return_when="FIRST_COMPLETED").done
                for future in done:
                    receive(waiting[future], future.result())
                    del waiting[future]
            except TimeoutError:
                if any(future.status == "error" for future in waiting):
                    raise  # a task's own, not the end of our patience
                if not client.nthreads():
                    log.warning("the dask scheduler at %s has no workers; waiting for one", address)
            except (KilledWorker, CancelledError) as error:
                raise ConnectionError(
                    f"the dask cluster at {address} lost a task for good ({error}): check that its "
                    "scheduler still runs and that its workers have enough memory"
                ) from None
