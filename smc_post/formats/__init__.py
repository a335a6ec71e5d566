"""Read samplers' files and objects into ArviZ's layout."""

from smc_post.formats.files import FORMATS, load
from smc_post.formats.objects import as_tree

__all__ = ["FORMATS", "as_tree", "load"]
