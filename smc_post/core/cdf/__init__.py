"""Distribution functions of one target: the draws' own, and the one that a reference variable corrects."""
