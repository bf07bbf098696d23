"""From images to silhouettes and hulls."""
