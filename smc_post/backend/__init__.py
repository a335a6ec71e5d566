"""Generate samples, and rerun the experiments of the paper."""
