"""Takahashi et al.: a Monte Carlo filter that matches model silhouettes to the observed ones."""
