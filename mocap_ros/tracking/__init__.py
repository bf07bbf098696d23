"""The default tracker. `interface.py` is what every tracker takes and gives, and `contour.py` is the algorithm.

For each frame set, `ContourTracker.track` calls:

    _guidance   the pose network: its last answer corrects the masks, and gives keypoints
    _person     each `Subject` predicts, is fitted, recovers a lost limb, and learns its shape; with
      _evidence   cells, outline points, colours and keypoint rays around the person
      _fit        the cost terms, Gauss-Newton, quality and confidence
    _people     ends tracks, gives ids, and finds people in masks where there is no network
    _guidance   finds people, and asks the network about whoever is most in doubt
    _cameras    trust in each camera, what hides people from it, and its errors of aim and clock

`_refine` is the second pass, over the evidence that the first has filed. `_tuning.py` holds the tuned values.
"""
