"""A progress bar with the time remaining, for terminals and notebooks."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta

# Takes the work just finished, and whether it was merely loaded.
Advance = Callable[[float, bool], None]
Show = Callable[[float, str], None]


@contextmanager
def progress_bar(total: float, devices: str, wanted: bool | None) -> Iterator[Advance]:
    """Unless `wanted` says otherwise, it is silent when the output is neither a terminal nor a notebook."""
    notebook = _in_notebook()
    if not (notebook or (sys.stderr is not None and sys.stderr.isatty()) if wanted is None else wanted):
        yield lambda work, loaded: None
        return
    started, done = time.monotonic(), 0.0
    # The time and the work computed at the end of the first block, which also compiled, and at the latest.
    marks: list[tuple[float, float]] = []

    def advance(work: float, loaded: bool) -> None:
        nonlocal done
        done, now = done + work, time.monotonic()
        if not loaded:
            marks[1:] = [(now, work + (marks[-1][1] if marks else 0.0))]
        words = f"{timedelta(seconds=round(now - started))} elapsed"
        if len(marks) == 2:
            pace = (marks[1][0] - marks[0][0]) / (marks[1][1] - marks[0][1])
            words += f", {timedelta(seconds=round(pace * (total - done)))} left"
        show(done / total, words)

    with (_notebook_bar if notebook else _terminal_bar)(f"Study on {devices}") as show:
        show(0.0, "compiling")
        yield advance


def _in_notebook() -> bool:
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")


@contextmanager
def _terminal_bar(title: str) -> Iterator[Show]:
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn

    columns = (title, BarColumn(), TaskProgressColumn(), "{task.description}")
    with Progress(*columns, console=Console(stderr=True), redirect_stdout=False, refresh_per_second=4) as bar:
        task = bar.add_task("", total=1.0)
        yield lambda share, words: bar.update(task, completed=share, description=words)


@contextmanager
def _notebook_bar(title: str) -> Iterator[Show]:
    """Plain HTML, since rich needs ipywidgets to redraw in a notebook."""
    handle = sys.modules["IPython.display"].display({"text/plain": title}, raw=True, display_id=True)

    def show(share: float, words: str) -> None:
        text = f"{title}: {share:.0%} {words}"
        handle.update(
            {"text/html": f'<progress value="{share}"></progress> {text}', "text/plain": text}, raw=True
        )

    yield show
