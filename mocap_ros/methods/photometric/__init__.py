"""Ude, "Robust Estimation of Human Body Kinematics from Video": brightness constancy, solved robustly.

The paper in the code, with its sections:
- Twist kinematics (2): methods/limber.py
- Ellipsoids and their visible points B_k (2, 3): parts.py
- Brightness constancy and its Jacobian (equations 7, 10): brightness.py
- The linear step, solved with Geman-McClure weights (equations 10, 11): robust_step.py
- The Gauss-Newton iteration, over any number of cameras and channels (4): tracker.py
- Orthographic projection (4): projection.py
- Texture maps (5, future work): texture.py

The texture memory holds 16 x 24 colours for each part, shared by all cameras with a gain for each. It is painted over
the last frame at a share of 0.4 before that frame is compared with the new one, so a model that has drifted is drawn
back. How much of a part looks as remembered is its joints' confidence, and its weight in the next frame. Below a
quarter for the whole body, nobody is reported.

Departures from the paper:
- Coarse to fine, down to pixels of about 27 mm, with the estimator's scale tightening on the way.
  Why: limbs move several pixels between frames. Coarser images let the background hold a forearm back.
- The search starts from 0.9 of the last motion, not from none.
  Why: limbs move several pixels between frames.
- Visible points are 13 mm apart, and weigh less near a part's rim.
  Why: speed; and the rim may be background.
- Without `--start`, points outside the masks are neither followed nor learned, and the distance to the mask is one
  more channel, whose expected value is 0.
  Why: a bare limb has no texture, slides off its pixels, and then fits the background.
- A pixel's three colour residuals share one weight.
  Why: an occlusion spoils all three.
- Joint limits, and weak priors on posture and motion.
  Why: hidden limbs, and depth in one camera, would leave the step singular.
- Perspective includes the calibration's lens distortion. Orthographic is scaled, and aimed at the pelvis anew in each
  frame.
  Why: one fixed scale cannot serve several cameras, or a person who comes nearer.
- The start is clicked joints, not ellipses around the parts; widths are average for the stature.
  Why: every method takes the same `--start`.
- A joint turns by a rotation vector; its twists follow from that.
  Why: chains of single twists have gimbal lock at the shoulder.
"""
