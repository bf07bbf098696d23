"""Luck et al.: voxels pull a linked body into place like springs.

The paper in the code, with its sections:
- Silhouettes with per-pixel thresholds (2): vision/silhouette.py
- Voxel-to-pixel look-up tables (2): sensor.py
- A torso of 6 degrees of freedom, a head of 3, limbs of 4; joint limits (3): methods/figure.py
- Region growing and ellipsoid fits (3.1): acquisition.py
- Springs up to a cut-off; one load, mass and centre of mass for each segment; self-collision (3.2): springs.py
- Jacobian-transpose torques, the inertia matrix, a t^2 / 2 (3.2.1 to 3.2.3): dynamics.py
- The iteration; velocity limits (3.2): tracker.py

Departures from the paper:
- A voxel hardly pulls unless it is, in some camera, the one nearest to the model on its line of sight.
  Why: four cameras leave a trunk's hull twice as deep as the trunk, and the arms settle in that phantom volume.
- One inertia matrix for the whole body, so that limbs and head pull on the torso. The torso's own voxels pull on its
  axis only.
  Why: the trunk's hull from four cameras is a box that is aligned with the cameras, and twists a torso that follows
  it; the paper's figure 9 shows this. The limbs tell the heading better.
- A segment's load is its resultant force at its centre of mass, and a couple.
  Why: one force at the paper's distance L gives the same torques only if all pulls are parallel.
- The torso's inertia is the full tensor of its springs' anchors, not a diagonal.
  Why: it comes from the same sums as the limbs'.
- Joints come from the first pose, which need not be the paper's start pose. Ellipsoids give the thickness of parts
  and the length of head and hands, within 15% of an average adult's.
  Why: the paper leaves its growing rules to another publication; a hull from few views is too fat to trust further.
- Parts are capsules, and "nearest" is measured to their skin. Hands and feet are rigid on their limbs.
  Why: closed-form distances; the torso keeps its own voxels.
- Shoulders are lowered if the arms are raised in the first pose.
  Why: a rigid torso cannot shrug, and arms mostly hang.
- Every joint has a little inertia of its own, and a weak spring holds each twist.
  Why: the paper removes the singularity of a straight limb without saying how.
- Self-collision is a spring between overlapping parts.
  Why: the paper gives no rule.
- Tables are filled column by column on first use, and only the box around the body is traversed. A camera that does
  not see a voxel is ignored.
  Why: rooms are larger than the paper's workspace.
"""
