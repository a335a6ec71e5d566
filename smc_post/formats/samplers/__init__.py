"""A module for each sampler, by family. Each ends in a `Format`, which `formats.registry` lists."""
