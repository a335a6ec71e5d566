"""Step 1: any labelled input becomes one validated record of plain arrays."""
