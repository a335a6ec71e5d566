"""What turns the values of a log density into a score that the score fitters can use."""
