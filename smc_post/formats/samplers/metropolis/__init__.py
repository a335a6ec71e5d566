"""Markov chains that need no gradient: Metropolis, Gibbs and ensemble samplers."""
