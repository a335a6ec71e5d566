"""Progress bars: shown for long work in a terminal or a notebook, never in a pipe."""

import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

_SECONDS_BEFORE_SHOWING = 1.5
_SECONDS_BETWEEN_TICKS = 0.5


@contextmanager
def progress_bar(total: int, description: str, unit: str, progress: bool | None) -> Iterator[Any]:
    """Show a tqdm bar on stderr. `progress` forces it on or off; None decides from the stream."""
    if "ipykernel" in sys.modules:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # Without ipywidgets tqdm warns, then falls back to text.
            from tqdm.auto import tqdm
        watched = True
    else:
        from tqdm import tqdm

        watched = sys.stderr is not None and sys.stderr.isatty()
    bar = tqdm(
        total=total,
        desc=description,
        unit=unit,
        disable=not (watched if progress is None else progress),
        delay=0 if progress else _SECONDS_BEFORE_SHOWING,
        leave=False,
        miniters=0,
        smoothing=0,
    )
    with bar, _ticking(bar):
        yield bar


@contextmanager
def _ticking(bar: Any) -> Iterator[None]:
    """tqdm draws only when it is updated, so one long step would show nothing."""
    if bar.disable:
        yield
        return
    finished = threading.Event()

    def tick() -> None:
        while not finished.wait(_SECONDS_BETWEEN_TICKS):
            bar.update(0)

    ticker = threading.Thread(target=tick, daemon=True)
    ticker.start()
    try:
        yield
    finally:
        finished.set()
        ticker.join()
