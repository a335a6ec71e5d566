"""What lies beyond the last draws, and the error that it may bring."""
