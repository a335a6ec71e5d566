"""Progress bars: shown for long work in a terminal or a notebook, never in a pipe."""

import sys
import warnings
from typing import Any

_SECONDS_BEFORE_SHOWING = 1.5


def progress_bar(total: int, description: str, unit: str, progress: bool | None) -> Any:
    """Return a tqdm bar on stderr. `progress` forces it on or off; None decides from the stream."""
    if "ipykernel" in sys.modules:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # Without ipywidgets tqdm warns, then falls back to text.
            from tqdm.auto import tqdm
        watched = True
    else:
        from tqdm import tqdm

        watched = sys.stderr is not None and sys.stderr.isatty()
    return tqdm(
        total=total,
        desc=description,
        unit=unit,
        disable=not (watched if progress is None else progress),
        delay=0 if progress else _SECONDS_BEFORE_SHOWING,
        leave=False,
    )
