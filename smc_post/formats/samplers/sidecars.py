"""The small files that lie beside a run's draws, and name or describe them."""

import re
from pathlib import Path

import numpy as np

from smc_post.formats.options import Options
from smc_post.formats.text.decoding import read_text


def beside(path: Path, suffix: str) -> Path | None:
    """Find the file that ``root.txt``, ``root_2.txt`` and ``root.2.txt`` share."""
    stem = re.sub(r"(\.[A-Za-z]+)(\.(gz|bz2|xz))?$", "", path.name)
    roots = (stem, re.sub(r"[._]\d+$", "", stem))
    return next((file for root in roots if (file := path.parent / (root + suffix)).is_file()), None)


def read_settings(path: Path, suffix: str, options: Options) -> dict[str, str]:
    """Scan for ``key: value`` and ``key = value``. Cobaya's YAML can hold code, so it is never parsed."""
    sidecar = beside(path, suffix)
    lines = [] if sidecar is None else read_text(sidecar, options).lines
    matches = (re.match(r"\s*(\w+)\s*[:=]\s*(\S+)", line.decode()) for line in lines)
    return {match[1]: match[2] for match in matches if match}


def positive_setting(settings: dict[str, str], key: str) -> float | None:
    try:
        value = float(settings[key])
    except (KeyError, ValueError):
        return None
    return value if 0 < value < np.inf else None
