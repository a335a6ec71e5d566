"""The public functions that estimate. Each puts its question to the pipeline, and labels the answer."""
