"""Moschini and Fusiello: hierarchical articulated ICP of a stick figure on centreline points."""
