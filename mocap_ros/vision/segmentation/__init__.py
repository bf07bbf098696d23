"""The parts of `vision.silhouette`, in the order of the work: scene, evidence, labelling, regions, outline."""
