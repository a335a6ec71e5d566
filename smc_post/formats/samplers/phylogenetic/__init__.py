"""The trace logs of phylogenetic samplers. Their posterior is also one of a tree, so none is vouched for."""
