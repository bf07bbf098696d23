"""Moschini and Fusiello: hierarchical articulated ICP of a stick figure on centreline points.

The paper in the code, with its sections:
- Ten sticks, nine spherical joints (2): stick_figure.py
- Shape from silhouette (3): vision/carving.py
- Centroids of connected components in three sweeps (4): _centerline.py
- Algorithm 1: stick_figure.py
- Closest points, X84 (equation 1), WEOPP and WOPP (equations 2 to 5): matching.py
- Kalman filter (6, future work): kalman.py
- Rotation error (equation 6): evaluation/metrics.py

The filter holds a value and a fading velocity for each pose entry. Its prediction is also where ICP starts.

Departures from the paper:
- The hull is carved on the CPU, not swept on a GPU; voxels over 0.5 m from the body's box are dropped.
  Why: no GPU is assumed, and far voxels are bystanders'.
- X84 rejects only distances above the median.
  Why: equation 1 is two-sided, but step 5 of the algorithm is not, and a close match is no outlier.
- A stick is done when its mean distance stops changing, not when it is small.
  Why: with three cameras it never becomes small.
- Where the points leave a stick's twist open, the least rotation is taken.
  Why: the SVD's choice is arbitrary.
- The head, forearms and shanks reach to the crown, fingers and soles.
  Why: their centreline does.

On the reference takes Algorithm 1 alone loses the torso's heading within seconds: a stick has none, and arms that
touch the trunk have no centroids of their own. `as_published: true` turns off these additions:
- Only those voxels are sliced that are, in some camera, the nearest to the predicted figure on their line of sight.
  Why: the centroids of phantom volume lie beside the limbs.
- No blob joins voxels that are nearest to different limbs, or to a limb and the trunk.
  Why: limbs that touch would have no centroids of their own.
- X84 rejects nothing within 0.15 m.
  Why: once the trunk fits closely, it would reject a swinging foot.
- The torso's left is turned along the major axis of its horizontal blobs.
  Why: it gives the heading, as one more term in the Procrustes sum.
- Each shank carries a rigid foot.
  Why: the foot's points pulled the shank forward; now they show its twist.
- A blob too wide for a limb counts as further from it; slivers under 38 mm thick are dropped.
  Why: centroids of the trunk capture the arms.
- Each stick's middle and end are also matched to their nearest data point.
  Why: with matches from data to model alone, a stick without points stays in the air.
- Joint limits, and a weak pull toward a hanging pose.
  Why: knees bend backward, and hidden arms wander.
- When both knees and both ankles are crossed, the legs are exchanged. Shanks that cross are, if that fits better.
  Why: legs that pass merge into one blob, and may each leave it on the other's points.
- The whole body is aligned rigidly first, and the tree is traversed twice.
  Why: the paper notes that in one pass an error runs down the chain for good.
"""
