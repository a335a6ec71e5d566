"""Stands in for your simulator: add the outputs to each row of a table of runs, in place.

Under the highest loads the solver fails, and those runs get blank outputs.
"""

import sys
from pathlib import Path

import pandas as pd

path = Path(sys.argv[1])
description = path.read_text().partition("\n")[0]  # The first line says how the inputs were drawn.
runs = pd.read_csv(path, skiprows=1, float_precision="round_trip")

margin = runs["strength"] * runs["area"] / runs["load"]
runs["margin"] = margin.where(runs["load"] < 155)

path.write_text(description + "\n" + runs.to_csv(index=False, lineterminator="\n"))
