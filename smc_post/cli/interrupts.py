"""Make Ctrl-C and a request to terminate unwind the program, wherever they land."""

import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

_SECONDS_TO_RETRY = 0.02


@contextmanager
def interruptible() -> Iterator[None]:
    """Raise `KeyboardInterrupt` from the block on SIGINT or SIGTERM."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    received: list[int] = []
    report_unraisable = sys.unraisablehook

    def interrupt(number: int, _frame: object) -> None:
        received.append(number)
        raise KeyboardInterrupt

    def retry(unraisable: Any) -> None:
        # Python drops an exception raised in a finaliser, and h5py runs many of those.
        if received and unraisable.exc_type is KeyboardInterrupt:
            threading.Timer(_SECONDS_TO_RETRY, signal.raise_signal, received[:1]).start()
        else:
            report_unraisable(unraisable)

    numbers = [n for n in (signal.SIGINT, signal.SIGTERM) if signal.getsignal(n) is not signal.SIG_IGN]
    previous = {number: signal.signal(number, interrupt) for number in numbers}
    sys.unraisablehook = retry
    try:
        yield
    except Exception as error:
        if received:  # Compiled modules turn an interrupt during their import into an ImportError.
            raise KeyboardInterrupt from error
        raise
    finally:
        sys.unraisablehook = report_unraisable
        for number, handler in previous.items():
            signal.signal(number, handler)
