# Every setting at its default. Copy the lines to change into a file for --config.
# Written by `python -m mocap_ros.formats.settings_reference`.
version: 1

input:
  # The calibration's unit of length. (auto, m, cm, mm)
  unit: "auto"
  # A further factor on its lengths, as for inches or a mismeasured board. (0.0001 to 10000)
  scale: 1.0
  # What its rotations and translations map. `camera_position` is a world-to-camera rotation with the camera's
  # position. (auto, world_to_camera, camera_to_world, camera_position)
  extrinsics: "auto"
  # Its axis that points up. (auto, x, y, z, -x, -y, -z)
  up_axis: "auto"
  # Up as [x, y, z], where it is no axis. Overrides `up_axis`. (-1000000 to 1000000)
  up_vector: []
  # The floor's height above its origin. Empty: found. (-100000 to 100000)
  floor_m: []
  # The capture volume as [x0, y0, z0, x1, y1, z1], in the result's world. Empty: derived. (-100000 to 100000)
  volume_m: []
  # The TF frame that is a bag's world. Empty: `world`, `map`, or else the root.
  world_frame: ""
  # The calibration of each video, where names do not tell: `left=cam01, right=cam02`.
  pairs: ""
  # How far footage was turned clockwise since calibration: `cam01=90`.
  turns_deg: ""
  # The part of the calibrated image that footage shows: `cam01=LEFT TOP`, or `cam01=LEFT TOP WIDTH HEIGHT` if
  # it was also scaled.
  crops_px: ""
  # How far a camera has turned since calibration, about its own x, y and z: `cam02=0 2 0`.
  corrections_deg: ""
  # How much later than the others a camera shows the same instant: `cam03=0.1`.
  delays_s: ""
  # The true frame rate, as of slow motion. 0: the recording's own, or 25 for images. (0 to 10000)
  frame_rate_hz: 0.0
  # Whether a take's frames are matched by timestamp or by number. (auto, time, number)
  match_frames: "auto"
  # Test the calibration and the timing against the silhouettes.
  check_footage: true
  # The cameras whose footage was mirrored since calibration: `cam01, cam02`.
  mirrored: ""
  # Where x, y and z of the calibration's cameras point, by initials: `rdf` (right, down, forward) for OpenCV,
  # `rub` for OpenGL, `flu` for a ROS body frame, `ruf` for Unity.
  camera_axes: "auto"

silhouette:
  # Images are shrunk by a whole factor as long as a person in mid-volume stays this tall. (50 to 20000)
  person_height_px: 300
  # How far a pixel must be from the background, in units of its own noise. (1 to 30)
  threshold_sigmas: 4.0
  # The share of the light that a deep shadow takes. 0 turns shadow rejection off. (0 to 0.9)
  shadow_depth: 0.45
  # How long a live run looks at the empty scene before it gives masks. (0 to 60)
  learning_s: 2.0
  # Time constant with which the background follows slow changes. (0.5 to 86400)
  adaptation_s: 10.0
  # Smaller blobs are dropped; in working pixels. (0 to 1000000)
  smallest_blob_px: 60
  # Holes up to this size are filled; in working pixels. (0 to 1000000)
  largest_hole_px: 40

carver:
  # The edge of a voxel. (0.004 to 0.2)
  voxel_m: 0.02
  # How many cameras may see background at a voxel that is kept. Fills holes, but fattens. (0 to 32)
  disagreeing_cameras: 0
  # How many cameras must see foreground to start a hull. 0: half of them, and at least 3. (0 to 64)
  min_views: 0
  # Restore what a camera misses, by its aim, its clock or an obstacle, if two others show it.
  restore_lost_parts: true

sync:
  # How far apart the stamps of one frame set may lie. (0 to 1)
  tolerance_s: 0.03
  # Added to each camera's stamps, in the order of the cameras. (-86400 to 86400)
  offsets_s: []
  # The fewest cameras that make a frame set. (1 to 64)
  quorum: 2
  # How long a set waits for a camera. One that is further off is left out. (0.001 to 600)
  timeout_s: 0.15
  # How far a node may fall behind before it skips frames. (0 to 5)
  backlog_s: 0.15
  # A jump in the stamps that makes tracking start afresh. (0.05 to 3600)
  jump_s: 1.0

contour:
  # How many people are tracked at most. (1 to 32)
  max_people: 8
  # Use the colours of the body where there are images as well as masks.
  colour: true
  # A shapes.json of an earlier result: people who match a shape there keep it.
  shape_file: ""
  # For a rig of one camera, the height of whoever comes. 0: from the floor. (0 to 2.2)
  stature_m: 0.0

icp:
  # Run the paper's Algorithm 1 alone, without the additions that hold it.
  as_published: false
  # The axes across which the hull is sliced for centreline points. (xyz, z)
  sweeps: "xyz"
  # The paper's epsilon: the weight of points that match a stick's descendants. (0 to 1)
  descendant_weight: 0.65
  # The most ICP steps for one stick in one frame. (1 to 200)
  max_iterations: 6
  # A stick is done when a step changes its mean match distance by less. (0 to 0.1)
  tolerance_m: 0.0001
  # Filter the pose, and start each frame from the filter's prediction.
  kalman: true
  # The filter follows motion up to about this frequency and smooths what is faster. (0.1 to 50)
  kalman_bandwidth_hz: 6.0

forces:
  # The side of a voxel in the method's own look-up tables. (0.01 to 0.08)
  voxel_m: 0.0508
  # A voxel further than this from the model's skin does not pull. (0.005 to 1)
  cutoff_m: 0.1
  # Adjustments of the model in each frame. (1 to 500)
  iterations: 12
  # Pass the forces on limbs and head on to the torso. The paper anchors them to it.
  limbs_pull_torso: true
  # The velocity limit of the torso. (0 to 100)
  max_speed_m_s: 6.0
  # The velocity limit of every rotation. (0 to 1000)
  max_turn_rad_s: 15.0
  # How hard overlapping segments push apart, against the pull of their voxels; 0 lets them. (0 to 10)
  collision_stiffness: 1.0
  # Voxels that no silhouette demands hardly pull. In the paper, all pull alike.
  discount_phantoms: true

particles:
  # Particles; the paper has 4000. Time grows in proportion. (1 to 100000)
  count: 400
  # Seeds the random numbers: the same seed gives the same result. (0 to 2147483647)
  seed: 0
  # The height at which silhouettes are drawn and compared. (24 to 400)
  body_height_px: 64
  # The paper's beta: an uncovered pixel of the core costs as much as one this far outside. (0.01 to 100)
  core_weight: 4.0
  # The likelihood is as wide as leaves this effective share of the particles. (0.0001 to 0.9)
  survival: 0.04
  # Scales the system noise; raise it for abrupt motion. (0 to 10)
  noise: 1.0
  # The share of its velocity that a particle keeps; 1 is the paper's state model. (0 to 1)
  momentum: 0.7
  # While one part is matched, draw the rest where it is expected. The paper leaves it out.
  draw_other_limbs: true
  # How fast waist and neck return to straight; 0 in the paper. (0 to 1000)
  straightening_hz: 10.0
  # Of the particles. The paper takes the likeliest. (mean, likeliest)
  estimate: "mean"
  # Searches of each frame, with ever less noise; the paper has one. (1 to 20)
  rounds: 2

metaballs:
  # The spacing of the points that stereo matches. (2 to 16)
  grid_step_px: 3
  # How far a matched patch reaches from its centre. (2 to 8)
  patch_radius_px: 3
  # Track surface points through time, and predict each pose from them.
  trajectories: true
  # Fit to silhouettes as well as to stereo.
  silhouettes: true
  # Finish each frame on the model's outlines, drawn to the image's gradients.
  refine_outlines: true
  # Gauss-Newton steps of the global fit, which --refine runs. (1 to 100)
  global_iterations: 6
  # The spread of the global fit's constant-speed observations. Smaller is smoother. (0.1 to 1000000)
  acceleration_rad_s2: 60.0
  # The paper's stereo, or OpenCV's, which is denser. (least_squares, sgbm)
  matcher: "least_squares"

photometric:
  # The camera model. Perspective keeps the calibration's focal length, which may be rough. (perspective,
  # orthographic)
  projection: "perspective"
  # Three residuals for each pixel; otherwise one, of its grey level.
  colour: true
  # The Gaussian that smooths the images. (0.1 to 10)
  smoothing_px: 0.6
  # How the linear step is solved. (geman_mcclure, least_squares)
  estimator: "geman_mcclure"
  # The residual in grey levels, at full size, at which Geman-McClure's function is a half. (1 to 255)
  outlier_scale: 8.0
  # The most Gauss-Newton steps at each image scale. (1 to 100)
  iterations: 6
  # Weighted solves within each robust step. (1 to 100)
  reweightings: 2
  # The norm of a step, in metres and radians, that ends the iteration early. (0 to 1)
  least_step: 0.005
  # The share of remembered texture, against the last frame, in the expected colours. (0 to 1)
  texture_memory: 0.4
  # The share of the last frame's motion that the search starts from. (0 to 1)
  momentum: 0.9
  # Limbs that the model lacks. Their joints follow the trunk, with no confidence. (none, left_arm, right_arm,
  # both_arms, left_leg, right_leg)
  left_out: "none"
  # Without --start, keep the model within the silhouettes. The paper has none.
  masks: true

network:
  # Use the pose network where there are images and its models.
  enabled: true
  # The most runs for each camera and second of footage; far fewer are made while the fit is sure. (0.1 to
  # 1000)
  budget_hz: 4.5
  # The folder of the models. Empty: $MOCAP_MODELS, or where `mocap-ros models` puts them.
  models: ""

assist:
  # Give the published methods the default tracker's masks and cameras.
  corrections: true
  # Start a published method again when it has lost a limb or the heading.
  restarts: true
