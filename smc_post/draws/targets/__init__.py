"""What is asked about: which variables and elements, and at which levels or thresholds."""
