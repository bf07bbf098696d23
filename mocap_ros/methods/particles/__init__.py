"""Takahashi et al.: a Monte Carlo filter that matches model silhouettes to the observed ones.

The paper in the code, with its sections:
- Eleven segments and ten limited joints; the subject's shape (2.2): model.py
- State model (equations 1, 2); prediction and resampling (steps 1 to 3, and 5): filter.py
- Model silhouettes (2.1): drawing.py
- Normalised core-weighted XOR distance; likelihoods and their product (equations 3 to 5): matching.py
- Head and trunk, four limbs, then the whole body (2.4, step 4): tracker.py

Two printed formulas are read by their meaning. F has F_65 = 1, where the paper gives F_56 twice. The second sum of
equation 3 runs over the silhouette's pixels that the model leaves uncovered, as an XOR must.

Departures from the paper:
- A kernel draws tapered capsules through the real calibration, at 64 pixels to the body's height, with fractional
  ends on each row.
  Why: replaces the polygon model, DirectX and the genetic search for virtual cameras.
- The shape is fitted to the first frame's silhouettes by the same distance.
  Why: the paper measures the subject beforehand.
- A particle keeps 0.7 of its velocity.
  Why: with all of it, the noise that resampling selects is taken for motion, and overshoots.
- While one part is matched, the others are drawn where they are expected.
  Why: alone, the trunk slides over the arms' pixels, and both legs may choose the same leg.
- While the trunk is matched, upper arms and thighs reach from its shoulders and hips to the expected elbows and knees.
  Why: a trunk's own outline hardly shows its heading.
- Two rounds of 400 particles, the second with half the noise, in place of one of 4,000. Many bodies are compared in
  whole cells, rounded differently in each row.
  Why: a live camera's rate.
- The estimate is the particles' mean, not the likeliest.
  Why: one sample jitters.
- Waist and neck drift back to straight, and shoulders are lowered if the arms are raised in the first pose.
  Why: silhouettes let pelvis and chest wander opposite ways; a rigid chest cannot shrug.
- The pelvis's position and rotation are filtered too; elbows and knees have one free angle.
  Why: the paper's subjects stay in place; its limits are not given.
- System noise is a mixture of narrow and wide Gaussians, scaled by the time step.
  Why: the paper gives no distribution. One width either jitters or lags.
- Sigma is the same for all cameras, and set at each stage to leave 4% of the particles effective. Beta is 4.
  Why: the paper gives neither, and no fixed sigma suits both the trunk and a limb.
- The skeleton is the ridge of the distance to the contour. The window follows the body and ends with the image; w_b
  is the body's height squared.
  Why: thinning is slower; nothing is known beyond the image.
- All particles start at the first pose.
  Why: the paper's random first frame is unstable, and cannot tell front from back.
"""
