"""Fua et al., "Markerless Full Body Shape and Motion Capture from Video Sequences": soft objects fitted to stereo.

The paper in the code, with its sections:
- State vector; lengths and widths; ellipsoidal distance (2.1, 2.3): model.py
- Field function, skin at 0.5, analytic Jacobian (2.2): field.py
- Polygonal skin (2): skin.py
- Least-squares matching under the epipolar constraint (3): _stereo/matching.py
- Förstner seeds, growth over their Voronoi regions, forward intersection (3): _stereo/surface.py
- Surface tracking, velocities, accelerations, local uniformity (3): _stereo/tracking.py
- Initialisation from clicked joints (4): formats/start.py, initialisation.py
- Robust local patches (4): _stereo/patches.py
- Frame-to-frame tracking (4): tracker.py, fitting.py
- Model-guided outlines, refined on gradients (4): outlines.py
- Global fitting, with constant angular speeds (4): global_fit.py

Departures from the paper:
- Balls blend within the trunk and within each limb; the skin is the union of these five.
  Why: in one sum, the chest's field swells a forearm held before it.
- The residual is the distance in metres that follows from -log F, with Cauchy weights, not F - 0.5.
  Why: F is flat a few centimetres from the skin, and would weigh thin limbs above the trunk.
- A stereo point behind a limb is measured to the side that the camera sees.
  Why: otherwise the limb settles a diameter too near.
- Head, hands and feet are metaballs, not explicit surfaces. Trunk and head have a depth besides their width. Left and
  right share a shape.
  Why: one kind of surface serves all; stereo sees only the front.
- Each frame is first fitted to the contours of background-subtracted masks, which also bound the stereo and score the
  outlines.
  Why: an outline is sought within 3 cm of the model, and a hand moves up to 15 cm between frames. So the method needs
  a background.
- The model's outlines are sketched around its balls' ellipses, and then moved onto the skin.
  Why: tracing the field itself took two thirds of a frame.
- `matcher: sgbm` replaces seeds and growth by OpenCV's semi-global matching of two images.
  Why: on a real pair it is denser and faster, though half as precise.
- A patch's affine shape is that of a slanted plane: two parameters for both search images.
  Why: patches 7 pixels wide cannot fix four for each.
- In time, patches are matched by pyramidal Lucas-Kanade: shift only.
  Why: their shape changes little in one frame.
- Trajectories predict each pose; no key points are defined.
  Why: every tracked point then counts, without anybody choosing some.
- The shape is also fitted in the first frame.
  Why: tracking is live here, and cannot wait for the global fit.
- A first pose can be found without clicks.
  Why: a live rig has nobody to click.
- Weak priors on posture, motion and shape.
  Why: they hold hidden limbs, and twists that the skin does not show.
- The mesh is a lattice cast onto the skin along the field's gradient.
  Why: it is closed where limbs join.
"""
