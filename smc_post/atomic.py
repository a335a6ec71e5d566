"""Replace a file all at once, so that a failure or an interrupt leaves the old one or none."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from smc_post.errors import InputError


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a temporary path to write to, and move it onto `path` if the block succeeds.

    A symbolic link is followed, and a file that is replaced keeps its permissions.
    """
    require_writable(path)
    target = Path(os.path.realpath(path))
    temporary = target.with_name(f".smc-post-{secrets.token_hex(6)}.partial")
    try:
        yield temporary
        if target.exists():
            shutil.copymode(target, temporary)
        with temporary.open("rb+") as written:
            os.fsync(written.fileno())
        temporary.replace(target)
    except OSError as error:
        raise InputError(f"'{path}' could not be written: {error.strerror or error}.") from error
    finally:
        temporary.unlink(missing_ok=True)


def require_writable(path: str | os.PathLike[str]) -> None:
    """Refuse a destination that `replacing` could not fill. Worth calling before long work."""
    target = Path(os.path.realpath(path))
    if not target.parent.is_dir():
        raise InputError(f"'{path}' cannot be written: its folder does not exist. Create the folder first.")
    if target.exists() and not target.is_file():
        raise InputError(f"'{path}' is a folder or a device. Give the name of a file.")
    if not os.access(target.parent, os.W_OK) or (target.exists() and not os.access(target, os.W_OK)):
        raise InputError(f"'{path}' cannot be written: permission is denied. Choose another place.")
