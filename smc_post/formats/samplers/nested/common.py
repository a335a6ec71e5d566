"""What is said of every nested sampler."""

from smc_post.formats.records import Clues

UNIT_CUBE = (
    "{origin} holds the points in the unit cube, before the prior transform, so these are not the means of "
    "the parameters. {remedy}"
)


def advice(clues: Clues) -> str:
    return (
        "Pass log_density= with the log likelihood plus the log prior (the log likelihood alone if the "
        f"prior is uniform) and inputs={clues.inputs}. If you can compute the gradient of that sum, score= "
        "gains more."
    )
