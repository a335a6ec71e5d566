"""The mathematics, on plain arrays. Targets are rows here: y is (m, n), for m targets and n draws."""
