"""How a sampler names the files of one run: a common root, and an ending for each kind of file."""

import os
import re
from dataclasses import dataclass, field
from pathlib import Path

_COMPRESSED = r"(?:\.(?:gz|bz2|xz))?"


@dataclass(frozen=True)
class Naming:
    """The endings of a run's files, as regular expressions.

    Attributes
    ----------
    draws
        The sets of files that each hold all the draws, best first.
    marks
        Files that only this sampler writes, which show that a root is a run's.
    others
        The run's remaining files.
    subfolders
        Wildcards for the folders that the run spreads over. An ending then includes the folder.
    """

    draws: tuple[str, ...]
    marks: str
    others: str = "(?!)"
    subfolders: tuple[str, ...] = ()

    def runs(self, folder: Path) -> list["Run"]:
        """The runs in a folder that have a mark and some draws."""
        names = self._names(folder)
        marked = re.compile(f"(?:{self.marks}){_COMPRESSED}$")
        roots = {name[: match.start()] for name in names if (match := marked.search(name))}
        return [
            run for root in sorted(roots, key=natural_order) if (run := Run(self, folder, root, names)).draws
        ]

    def at(self, root: Path) -> "Run":
        return Run(self, root.parent, root.name, self._names(root.parent))

    def homes(self, path: Path) -> list[Path]:
        """The folders from which a file's run may be seen."""
        if not self.may_name(path):
            return []
        return [path.parent.parent] * (path.parent.name in self.subfolders) + [path.parent]

    def run_of(self, path: Path) -> "Run | None":
        """The marked run that a file belongs to."""
        runs = (run for folder in self.homes(path) for run in self.runs(folder))
        return next((run for run in runs if run.rank(path) is not None), None)

    def may_name(self, path: Path) -> bool:
        """Whether a file has one of the endings. Only then is its folder worth listing."""
        endings = "|".join((*self.draws, self.marks, self.others))
        return re.search(f"(?:{endings}){_COMPRESSED}$", f"{path.parent.name}/{path.name}") is not None

    def _names(self, folder: Path) -> tuple[str, ...]:
        try:
            inner = (file for pattern in self.subfolders for file in folder.glob(f"{pattern}/*"))
            return (*os.listdir(folder), *(file.relative_to(folder).as_posix() for file in inner))
        except OSError:
            return ()


@dataclass(frozen=True)
class Run:
    """The files among the `names` in a folder that start with one root."""

    naming: Naming
    folder: Path
    root: str
    names: tuple[str, ...] = field(compare=False)

    @property
    def draws(self) -> list[Path]:
        return next(filter(None, map(self.files, self.naming.draws)), [])

    def files(self, ending: str) -> list[Path]:
        """The files with this ending that hold anything."""
        names = sorted((name for name in self.names if self._ends(name, ending)), key=natural_order)
        paths = (self.folder / name for name in names)
        return [path for path in paths if path.is_file() and path.stat().st_size]

    def rank(self, path: Path) -> int | None:
        """Which set of draws a file is in. The other files rank last, and another run's give None."""
        name = path.relative_to(self.folder).as_posix()
        endings = (*self.naming.draws, f"{self.naming.marks}|{self.naming.others}")
        return next((rank for rank, ending in enumerate(endings) if self._ends(name, ending)), None)

    def _ends(self, name: str, ending: str) -> bool:
        rest = name.removeprefix(self.root)
        return name.startswith(self.root) and re.fullmatch(f"(?:{ending}){_COMPRESSED}", rest) is not None


def natural_order(name: object) -> str:
    """A key by which chain 10 comes after chain 9."""
    return re.sub(r"\d+", lambda number: number[0].zfill(20), str(name))
