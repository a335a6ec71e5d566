"""Messages on stderr. The library's name Python arguments, which a shell user knows as flags."""

import re
import shlex
import shutil
import sys
import textwrap
from contextlib import suppress

from smc_post.findings import split_listing

_FLAGS = {
    "ci_prob": "--ci-prob",
    "chunks": "--stream",
    "decimal": "--decimal",
    "design": "--design",
    "discard": "--discard",
    "distribution": "--dist",
    "encoding": "--encoding",
    "failed": "--failed",
    "format": "--format",
    "group": "--group",
    "inputs": "--inputs",
    "log_density": "--log-density",
    "log_weights": "--log-weights",
    "max_bytes": "--max-bytes",
    "model": "--model",
    "proposal": "--proposal",
    "quantiles": "--quantiles",
    "replicates": "--replicates",
    "rng": "--seed",
    "sample_dims": "--sample-dims",
    "score": "--score",
    "var_names": "--var",
    "weights": "--weights",
}
_MAPPED_TO = {"distribution": "SPEC", "proposal": "SPEC", "score": "GRADIENT"}
_TURNED_OFF = ("weights", "score", "log_density")
# Before these, an argument is being spoken of, and not shown.
_VERB = re.compile(r" (names|must|needs|gives|has|is|maps|supplies|went|and \w+=)(?!\w)")
_TO_LOAD = re.compile(r"""(?<=[="']) to load\b""")  # As in 'pass format="csv" to load'.
_COMMAND_TO_RUN = " Run: smc-post "  # As `errors.run_again` words it.

_QUOTED = r"""(?<!\w)(?:'[^']*'|"[^"]*")(?!\w)"""
_VALUE = (
    rf"""'[^']*'|"[^"]*"|\{{[^}}]*\}}|\[(?:{_QUOTED}|[^\]])*\]|\([^)]*\)|<[^>]*>|\.\.\.|-?\w+(?:\.\d+)?"""
)
_MENTION = re.compile(
    rf"{_QUOTED}|\b\w+(?:\.\w+)*\([^()]*\)"  # Users' names and Python calls are matched only to be kept.
    rf"|(?<![\w./-])(?P<name>{'|'.join(_FLAGS)})(?:(?P<equals>=)(?P<value>{_VALUE})?|(?![\w\[]|\.\w))"
)


def tell(kind: str, message: str) -> None:
    """Write ``kind: message`` to stderr, in the command's terms."""
    text, listing = split_listing(f"{kind}: {printable(with_flags(message))}")
    text, has_command, command = text.partition(_COMMAND_TO_RUN)
    if sys.stderr.isatty():
        width = min(shutil.get_terminal_size().columns, 110)
        text = textwrap.fill(
            text, width, subsequent_indent="  ", break_long_words=False, break_on_hyphens=False
        )
    if has_command:  # Unbroken, so that it can be copied.
        text += f" Run:\n  smc-post {command}"
    with suppress(BrokenPipeError):
        print(text, *listing, sep="\n", file=sys.stderr, flush=True)


def printable(text: str) -> str:
    """Spell out control characters, so that a name in a file cannot steer the terminal."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f]", lambda found: repr(found[0])[1:-1], text)


def with_flags(message: str) -> str:
    """Replace the Python arguments that a message mentions by the matching flags.

    Examples
    --------
    >>> with_flags("Pass weights=False, or log_density='lp' with inputs=['beta', 'sigma'].")
    'Pass --no-weights, or --log-density lp with --inputs beta,sigma.'
    """
    prose, *command = message.partition(_COMMAND_TO_RUN)
    prose = _TO_LOAD.sub("", re.sub(r"\bwith discard\b(?!=)", "with discard=", prose))
    return _MENTION.sub(_as_flag, prose) + "".join(command)


def _as_flag(mention: re.Match[str]) -> str:
    name, value = mention["name"], mention["value"]
    # Without an equals sign, most of the names are also ordinary words.
    if name is None or not (mention["equals"] or "_" in name or name == "rng"):
        return mention[0]
    flag = _FLAGS[name]
    if value == "False" and name in _TURNED_OFF:
        return f"--no-{flag[2:]}"
    if value is None and _VERB.match(mention.string, mention.end()):
        return flag
    quoted = [text[1:-1] for text in re.findall(_QUOTED, value or "")]
    if name == "distribution" and quoted and quoted[0].endswith(".toml"):
        return f"--dist-file {shlex.quote(quoted[0])}"
    if name in _MAPPED_TO:
        variable = shlex.quote(quoted[0]) if quoted else "NAME"
        return f"{flag} {variable}={_MAPPED_TO[name]}"
    if value is None or name == "chunks":
        return flag
    if re.fullmatch(r"[\[(][-\d., ]+[\])]", value):
        value = value[1:-1].replace(" ", "").rstrip(",")
    return f"{flag} {shlex.quote(','.join(quoted)) if quoted else value}"
