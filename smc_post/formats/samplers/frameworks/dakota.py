"""Dakota's annotated tabular data: a counter, the interface's label, the variables, the responses."""

import re

from smc_post.formats.records import Files, Format
from smc_post.formats.source import Source
from smc_post.formats.table import Table
from smc_post.formats.text import delimited

_LEADING = re.compile(r"(eval|mcmc|config|sample)_id|pred_config|interface\d*")


def recognises(source: Source) -> bool:
    return any(word[0] == "%" and _LEADING.fullmatch(word[1:]) for word in source.text.opening.words()[:1])


def read(source: Source) -> Table:
    table = delimited.parse(source.text, source.options)
    table.columns = {name.removeprefix("%"): values for name, values in table.columns.items()}
    table.set_aside(name for name in table.columns if _LEADING.fullmatch(name))
    table.attrs["inference_library"] = "dakota"
    if "mcmc_id" in table.stats:
        table.attrs["design"] = "mcmc"
    table.numbered = True
    return table


FORMAT = Format("dakota", files=Files(("text",), read, recognises))
