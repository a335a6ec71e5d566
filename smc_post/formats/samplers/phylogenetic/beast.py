"""The trace logs of BEAST 1 and 2."""

import re

from smc_post.formats.naming import Naming
from smc_post.formats.records import Files, Format
from smc_post.formats.samplers.phylogenetic.traces import ADVICE, take_trace
from smc_post.formats.source import Source
from smc_post.formats.table import Table
from smc_post.formats.text import delimited

_STATISTICS = re.compile(r"posterior|joint|prior|likelihood|(.*\.)?treeLikelihood.*", re.IGNORECASE)


def recognises(source: Source) -> bool:
    opening = source.text.opening
    first, *others = opening.words() or [""]
    signed = any(re.match(r"#\s*(BEAST|model:)", comment) for comment in opening.comments[:5])
    return first in ("Sample", "state") and (signed or sum(map(bool, map(_STATISTICS.fullmatch, others))) > 1)


def read(source: Source) -> Table:
    return take_trace(delimited.parse(source.text, source.options, unfinished=True), "beast", _STATISTICS)


_NAMING = Naming((r"\.log(\.txt)?",), r"\.(trees|ops)(\.txt)?|\.xml\.state", r"\.xml")
FORMAT = Format(
    "beast", files=Files(("text",), read, recognises, _NAMING), libraries=("beast",), advice=ADVICE
)
