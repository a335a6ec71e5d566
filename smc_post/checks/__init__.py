"""Tests of what the user declared and of what the sampler delivered."""
