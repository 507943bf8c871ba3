"""Show a run's progress: as one live bar on a terminal, and as a few plain lines anywhere else."""

import time
import unicodedata

from rich import box
from rich.console import Console, Group
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from asfest.workflow.progress import JobProgress, forecast
from asfest.workflow.wording import duration, roughly

_LINES_OF_PROGRESS = 10
_LONGEST_SILENCE = 600


class Screen:
    def __init__(self, console: Console) -> None:
        self._console = console
        self._live: Live | None = None
        self._start = self._last_line = time.monotonic()
        self._lines = 0

    @property
    def elapsed(self) -> float:
        return time.monotonic() - self._start

    def restart_clock(self) -> None:
        self._start = self._last_line = time.monotonic()

    def say(self, text: str, style: str = "") -> None:
        """Print above the bar. Lines are not broken, so that a path can be copied."""
        self._console.print(self._text(text, style), soft_wrap=True)

    def table(self, caption: str, header: list[str], rows: list[list[str]]) -> None:
        table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
        for index, title in enumerate(header):
            table.add_column(self._text(title), justify="right" if index else "left", overflow="fold")
        for row in rows:
            table.add_row(*map(self._text, row))
        self._console.print("", self._text(caption), "", table, "", sep="\n")

    def show(self, jobs: list[JobProgress], cores: int) -> None:
        now = time.monotonic()
        share, seconds = forecast(jobs, cores, self.elapsed)
        ended = sum(job.share == 1 and not job.running for job in jobs)
        status = f"{int(100 * share):3}%  {ended} of {len(jobs)} jobs  {duration(self.elapsed)} so far"
        status += f", about {roughly(seconds)} left"
        if self._console.is_interactive:
            self._draw(share, status, [job.title for job in jobs if job.running])
        elif share < 1 and (
            int(share * _LINES_OF_PROGRESS) > self._lines or now - self._last_line > _LONGEST_SILENCE
        ):
            self._lines, self._last_line = int(share * _LINES_OF_PROGRESS), now
            self.say(status)

    def clear(self) -> None:
        if self._live:
            self._live.stop()
            self._live = None

    def _text(self, text: str, style: str = "") -> Text:
        """Never markup. A terminal that lacks ℓ₁ gets l1."""
        encoding = self._console.encoding
        if not encoding.startswith("utf"):
            text = unicodedata.normalize("NFKC", text).encode(encoding, "replace").decode(encoding)
        return Text(text, style)

    def _draw(self, share: float, status: str, running: list[str]) -> None:
        row = Table.grid(padding=(0, 1), expand=True)
        row.add_column(ratio=1)
        row.add_column(no_wrap=True)
        row.add_row(ProgressBar(1, share), Text(status))
        now = f"{len(running)} under way: {', '.join(dict.fromkeys(running))}" if running else ""
        if not self._live:
            self._live = Live(console=self._console, auto_refresh=False, transient=True)
            self._live.start()
        self._live.update(Group(row, Text(now, "dim", no_wrap=True, overflow="ellipsis")), refresh=True)
