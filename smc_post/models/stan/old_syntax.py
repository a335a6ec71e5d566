"""Update the syntax that Stan 2.33 removed, and that RStan 2.32 still accepts."""

import re

_TYPES = (
    "int|real|complex|vector|row_vector|matrix|simplex|unit_vector|ordered|positive_ordered|"
    "cholesky_factor_corr|cholesky_factor_cov|corr_matrix|cov_matrix"
)
_INDICES = r"\[(?:[^\[\]]|\[[^\[\]]*\])*\]"
_UPDATES = (
    (r"#[^\n]*", ""),  # A comment.
    (rf"\b({_TYPES})\s*(\[[\s,]*\])", r"array\2 \1"),  # real[,] x, among a function's arguments.
    (
        rf"\b((?:{_TYPES})\b\s*(?:<[^;{{}}]*?>\s*)?(?:{_INDICES}\s*)?\w+)\s*({_INDICES})(?=\s*[;=])",
        r"array\2 \1",
    ),
    (rf"((?:[;{{}})]|\belse\b)\s*\w+\s*(?:{_INDICES}\s*)*)<-", r"\1="),
    (r"\bfabs(?=\s*\()", "abs"),
    (r"\bcov_exp_quad(?=\s*\()", "gp_exp_quad_cov"),
)


def update_syntax(code: str) -> str:
    """Return `code`, which has no ``//`` comments or ``#include``, with its lines where they were.

    Examples
    --------
    >>> update_syntax("vector<lower=0>[K] v[N, 2]; x[1] <- fabs(y); if (x<-1) # Small.")
    'array[N, 2] vector<lower=0>[K] v; x[1] = abs(y); if (x<-1) '
    """
    for old, new in _UPDATES:
        code = re.sub(old, new, code)
    return code
