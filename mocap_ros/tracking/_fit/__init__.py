"""The cost function, its solver, and how good a fit is."""
