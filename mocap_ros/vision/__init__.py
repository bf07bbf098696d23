"""From images to silhouettes, hulls, centrelines and stereo points."""
