"""The default tracker's tuned values, a tuple for each part, which kernels can read. Users should need to set none.

A name ends in its unit, or else is a count, a share from 0 to 1, or a cost (a negative log likelihood). Values in cells
follow the person's stature, since a cell is a share of it. Times are in seconds, to suit any frame rate.
"""

from typing import NamedTuple


class _Fit(NamedTuple):
    """The outlier scale of each Gauss-Newton step, and what is learned from a good fit."""

    coarse_m: tuple[float, ...] = (0.08, 0.046)
    wide_m: tuple[float, ...] = (0.08, 0.05, 0.035)
    fine_m: tuple[float, ...] = (0.03, 0.03, 0.025)
    long_step_s: float = 0.045  # longer steps take the wide scales
    # And still longer ones stretch them; wider than need be, they drag a weakly held limb away.
    widening_step_s: float = 0.07
    good_fit: float = 0.75
    learning_interval_s: float = 0.1
    first_measurements: int = 8
    settled_measurements: int = 25
    all_measurements: int = 70
    new_pose_m: float = 0.06  # the shape is measured again once any part has moved this far
    shape_frames: float = 1.0  # how many independent frames all measurements count as
    align_frames: float = 0.25
    given_stature_spread: float = 0.03  # of the stature: hair, shoes and posture are the body's too
    judging_scale_m: float = 0.03
    most_stretch: float = 3.0
    colour_fit_power: int = 4  # a limb that fits badly teaches little of its colour


class _Motion(NamedTuple):
    """The prediction from one frame to the next. Spreads grow with the time between them."""

    momentum: float = 0.85  # of the last velocity, carried into the prediction
    velocity_time_s: float = 0.02
    longest_prediction_s: float = 0.1
    place_spread_m: float = 0.015
    place_spread_m_per_s: float = 0.6
    angle_spread_rad: float = 0.04
    angle_spread_rad_per_s: float = 3.0
    spread_of_speed: float = 0.5  # more, of the predicted way or turn: what moves fast also stops fast
    ground_spread_m: float = 0.002  # of the lowest part from the floor, which gives one camera the depth
    longest_gap_s: float = 0.5  # after a longer one, people are found afresh
    top_m_per_s: float = 10.0
    top_rad_per_s: float = 30.0


class _Term(NamedTuple):
    """The cost terms' own values. Their weights are `Weights`."""

    thinning_scale_m: float = 0.045  # steps this coarse need only every other edge
    stations: int = 2  # spheres along a capsule that must project inside the masks
    probe_share: float = 0.55  # of a sphere's radius: nearer the rim, cells are too coarse to say inside or outside
    end_on_share: float = 0.35  # of a bone's area from the side
    limit_spread_rad: float = 0.03
    floor_slack_m: float = 0.01
    floor_spread_m: float = 0.012
    soft_tissue_m: float = 0.025
    collision_spread_m: float = 0.008
    collision_cost_per_m: float = 500.0
    motion_outlier_spreads: float = 2.0  # in spreads: beyond this, a miss of the predicted motion counts less and less
    keypoint_outlier_spreads: float = 2.0
    largest_step: float = 0.5  # radians, or spreads of the shape
    wrong_side_cells: float = 1.2  # how much farther a capsule counts when its outline faces another way than the edge
    collision_outlier_spreads: float = 5.0
    ground_outlier_spreads: float = 10.0
    facing_gain: float = 1.5  # an edge counts in full within 48 degrees of its capsule's normal
    containment_scales: float = 1.5
    far_outside_cells: float = 1.5
    lower_samples: tuple[float, ...] = (0.3, 0.62, 0.92, 1.25)  # where along a bone the limb search looks
    upper_samples: tuple[float, ...] = (0.4, 0.7, 1.0, 1.0)
    upper_radius_share: float = 0.85
    overrun_rad: float = 0.02  # beyond a joint's limit


class _Colour(NamedTuple):
    """The colours of a body's capsules. A mismatch runs from 0 to 1."""

    memory_cells: float = 400.0  # how many samples a capsule's colour remembers
    borrowed_cells: float = 15.0  # the weight of what other cameras, and the other side of the body, have seen
    unknown_mismatch: float = 0.4
    line_samples: int = 13
    line_step_cells: float = 0.5
    least_contrast: float = 0.15
    camouflage_mismatch: float = 0.5
    doubted_edge_weight: float = 0.15
    full_mismatch_cost: float = 8.0
    odd_mismatch: float = 0.6
    odd_weight: float = 0.1
    mirror_weight: float = 0.3  # of the other side of the body


class _Quality(NamedTuple):
    """How a fit is summed up, and when a camera is taken to have a part hidden from it."""

    obstructed_cells: int = 100  # about a tenth of the body
    typical_outline_points: int = 170  # of a standing person in one view
    confirming_ratio: float = 4.0
    confirming_cells: float = 2.0
    missing_cells: float = 6.0
    missing_ratio: float = 0.6  # of cells on the background to those on the foreground
    missing_legs_ratio: float = 2.5
    covered_lens_ratio: float = 0.1
    mismatch_trouble: float = 0.5


class _LimbSearch(NamedTuple):
    """The global search for one limb."""

    upper_directions: int = 440
    lower_directions: int = 260
    beam: int = 10  # upper bones kept
    beam_cosine: float = 0.975  # bones nearer to each other than this count as one
    least_gain: float = -3.0  # of a bone's first sample, below which the rest is not looked at
    least_gain_per_camera: float = 0.4


class _Recovery(NamedTuple):
    """When other hypotheses are tried, and by how much they must win. Margins are for four cameras."""

    tries: int = 2
    most_searches_hz: float = 60.0  # this bounds a frame's time
    longest_delay_s: float = 0.09  # of other hypotheses, while limbs fill the frames
    margin: float = 6.0  # by how much a challenger's cost must be lower
    uncrossing_margin: float = 15.0
    distinct_m: float = 0.07
    # Proposals are coarse: one that scores a little below the present limb may still refine past it.
    promising_saving: float = -18.0
    polish_m: tuple[float, ...] = (0.06, 0.045, 0.03, 0.025)
    turning_m: tuple[float, ...] = (0.08, 0.06, 0.05, 0.04, 0.03, 0.03)
    walking_backwards_cost: float = 30.0  # for each m/s
    trouble_cells: float = 3.5
    sound_fit: float = 0.93
    patience: float = 1.5  # each search in vain raises the trouble that calls for the next by this factor
    most_patience: tuple[float, ...] = (1.0, 1.0, 8.0, 8.0)  # of each limb: arms are lost often, and legs seldom
    patience_s: float = 2.0
    reaching_rad: float = -0.15
    routine_s: tuple[float, ...] = (0.4, 0.4, 1.2, 1.2)  # between the searches of each limb, when nothing calls for one
    # After trouble that a search could not cure: a limb that has only begun to show is easily missed.
    retry_s: float = 0.1
    probation_s: float = 1.0
    facing_margin: float = 30.0
    restart_margin: float = 25.0
    other_stature: float = 0.08
    nearby_m: float = 0.8
    keypoint_distinct_m: float = 0.08
    turned_share: float = 0.3  # of the body's width, below which the keypoints have it facing another way
    first_search_s: tuple[float, ...] = (0.05, 0.15, 0.1, 0.2)  # of each limb, after a start
    trouble_creep_cells: float = 0.2  # a frame
    facing_memory: float = 0.6
    facing_pauses_s: tuple[float, ...] = (0.1, 0.3, 1.0)  # while unsure, on probation, and after


class _Detection(NamedTuple):
    """Finding people in masks alone, and a first pose."""

    search_interval_s: float = 0.25
    empty_room_interval_s: float = 0.1
    first_pause_s: float = 0.1
    longest_pause_s: float = 30.0
    same_place_m: float = 0.2
    same_size: float = 0.25
    least_window_stature_m: float = 1.5  # someone who sits or lies is longer than they are high
    furniture_height_m: float = 1.15
    fresh_share: float = 0.1  # of the area of a tracked person
    voxel_m: float = 0.05
    shrink: int = 4
    halo_m: float = 0.08  # around a tracked body, for clothes and the error of the fit
    least_volume_m3: float = 0.012  # the upper half of a small child
    least_fresh_pixels: int = 30
    trunk_radius_m: float = 0.2
    reach_m: float = 0.55
    most_sightings: int = 6
    shadow_height_m: float = 0.1  # shadows and flat things on the floor make a hull no higher than this
    statures_m: tuple[float, ...] = (1.0, 2.2)
    lying_height_m: float = 0.65
    headings: int = 8
    finalists: int = 2  # each is also tried facing the other way
    rough_m: tuple[float, ...] = (0.15, 0.1, 0.07, 0.05)
    completing_m: tuple[float, ...] = (0.07, 0.05, 0.04, 0.03, 0.03)
    craned_rad: float = 0.4
    # The least fit, the least support for each view, and the most oddness.
    proof_if_tall: tuple[float, ...] = (0.8, 0.5, 110.0)
    proof_if_low: tuple[float, ...] = (0.86, 0.65, 60.0)
    least_head_fit: float = 0.6
    least_views: float = 1.6
    ample_views: float = 2.6
    ample_fit: float = 0.9
    most_unexplained: float = 0.8
    most_unexplained_if_low: float = 0.3
    alike_cosine: float = 0.85
    alike_m: float = 0.1


class _Ids(NamedTuple):
    """When a track ends, is looked at afresh, or gets its id back."""

    memory_s: float = 3.0  # someone who is lost for longer comes back under a new id
    remembered_shapes: int = 256
    same_place_m: float = 0.45  # whoever is found so near to where somebody was lost
    same_moment_s: float = 0.6  # and so soon, is that person
    same_neck_m: float = 0.25  # or so near to somebody whose keypoints are elsewhere, however well the masks fit
    same_colours: float = 3.0
    lost_fit: float = 0.6
    lost_views: float = 1.0
    weak_support: float = 0.25
    weak_for_s: float = 0.5
    sudden_disagreement: float = 0.15
    most_usual: float = 0.1  # a fit that is always poor stays in question: it may have started on half a person
    usual_time_s: float = 1.0
    longest_pause_s: float = 30.0
    same_stature: float = 0.1  # of the mean stature
    unlikeness_per_m: float = 0.3
    first_usual: float = 0.05
    first_opinion_s: float = 0.25
    first_pause_s: float = 0.2
    opinion_views: float = 1.5
    confirmed_views: float = 0.3  # enough for somebody whom the network confirms


class _Cameras(NamedTuple):
    """Trust in a camera, what hides people from it, and its errors of aim and clock."""

    least_trust: float = 0.05
    warn_below: float = 0.35
    recovered_above: float = 0.8
    trust_time_s: float = 0.15
    learning_patience_s: float = 1.5
    spread_cells: int = 4  # what hides a part is taken to reach this far beyond it
    clearance_m: float = 0.3  # between a person and what hides them
    forgetting_m_per_s: float = 0.05  # hiding places recede, so that furniture can be moved
    flooded_share: float = 0.8  # a mask with more foreground than this comes from a blinded camera
    tail: float = 1.2
    measuring_scale_m: float = 0.04
    least_share: float = 0.04  # of the newest frame, so that a camera that is bumped later is followed
    no_agreement: float = 0.45  # of the best camera's; trust is full a span above it
    agreement_span: float = 0.25
    least_cells: int = 100
    aim_spread_rad: float = 0.0012
    clock_spread_s: float = 0.015
    clear_aim_rad: float = 0.003  # if half of the cameras are off by more, they may be sharing the blame for one
    cleared_share: float = 0.75  # of the second worst error, to which blaming one must bring it
    most_aim_rad: float = 0.03
    most_clock_s: float = 0.08


class _Refine(NamedTuple):
    """The second pass."""

    surface_rounds: int = 3
    measured_frames: int = 60  # of each stretch, for its shape, its relief and the alignment
    window_frames: int = 240  # smoothed at once, which bounds the memory
    overlap_frames: int = 15
    usual_m_per_s2: float = 20.0
    usual_rad_per_s2: float = 25.0
    jump_m: float = 0.05  # what it costs, per sphere at most, to change between the two passes
    jump_cost: float = 8.0
    reseed_cost: float = 30.0  # a backward pass that is this much worse than the forward one starts again from it
    scale_m: float = 0.012
    shape_frames: float = 0.4
    align_frames: float = 0.4
    nominal_step_s: float = 1 / 30
    # In spreads; a footfall or a punch goes far beyond, and must not be rounded off.
    acceleration_outlier_spreads: float = 1.5
    prior_edges: float = 10.0  # as many edges as this say that there is no relief
    edge_spread_m: float = 0.01
    largest_step: float = 0.3


class _Reading(NamedTuple):
    """Runs of the network on somebody who is tracked."""

    images_awaited_s: float = 2.0  # without images for longer, masks alone say what a person is
    routine_hz: float = 0.4
    doubt_hz: float = 10.0  # more, for each sign of doubt that is twice its usual size
    lasting_doubt_hz: float = 5.0  # at most, for the signs of clutter: all people's lessons teach one room
    learning_s: float = 0.7  # after a start, they count in full
    moving_hz: float = 15.0  # more, for each camera that moves: its masks come from the lessons alone
    lone_budgets: float = 4.0  # a single camera has the budget of so many: its outline says too little
    usual_misfit: float = 0.05
    usual_unexplained: float = 0.03
    usual_spread_m: float = 0.03
    usual_mask_error: float = 0.04
    usual_surprise: float = 2.5
    contradiction: float = 3.5
    most_surprise: float = 8.0
    usual_unseen: float = 0.08
    misfit_time_s: float = 0.3
    fair_misfit: float = 0.18
    halving_misfit: float = 0.035
    lone_halvings: int = 3  # while one camera sees them: a shadow at the feet would bring the whole body nearer
    most_halvings: int = 6
    doubling_s: float = 0.04  # since the last reading, for each doubling: keypoints go stale, and masks do not
    twin_m: float = 0.4  # a reading of somebody so near counts against this track: both may follow one person
    longest_wait_s: float = 20.0
    crowding_m: float = 0.6  # another person this near to the line of sight may be read instead
    crop_margin: float = 1.3
    least_in_view: float = 0.3  # of the limb joints
    least_score: float = 0.5
    hopeless_score: float = 0.005
    same_person_m: float = 0.12
    astray_m: float = 0.22  # keypoints that are nobody else's count up to this far: the fit may be lost
    least_visibility: float = 0.15  # a leg that no camera's reading sees better is not fitted to the outline
    close_m: float = 0.06
    confirmed_for_s: float = 0.5  # so long, poor masks do not end a track
    sound_fit: float = 0.85
    most_refutations: int = 8
    most_leg_votes: int = 8


class _Keypoints(NamedTuple):
    """How much a keypoint counts, and for how long."""

    widening: float = 1.3  # of the measured spreads, since the network repeats its errors from frame to frame
    ranking_weight: float = 3.0  # where hypotheses are ranked: cells are many, and err together
    hidden_spreads: float = 5.0  # more, for a keypoint that the network takes for hidden
    blur_m_per_s: float = 0.1
    face_blur_m_per_s: float = 0.5  # more: old rays move on with the head, but do not turn with it
    blur_of_speed: float = 0.4
    blur_of_mean_speed: float = 0.2
    longest_lead_s: float = 0.1
    memory_s: float = 0.5
    widest_spread_m: float = 0.12
    depth_spread_m: float = 0.04
    largest_miss_m: float = 0.3


class _Extremities(NamedTuple):
    """The face, hands and feet that are reported. The two constant angles were measured on rendered takes."""

    sole_rad: float = 0.14  # the sole points this far above the fitted foot's axis
    knuckle_rad: float = 0.1  # and the middle knuckle this far to the thumb's side of the fitted hand's
    bend_share: float = 0.7
    hand_lag_s: float = 0.06
    twist_lag_s: float = 0.15
    head_doubt_rad: float = 0.85  # the scatter of the fit's head at a confidence of one half
    head_drift_rad: float = 0.3  # in a second
    head_freedom: float = 1.5  # the fewer degrees, the more a sudden turn is doubted
    palm_memory_s: float = 3.0
    least_palm_share: float = 0.2  # of a new reading
    neutral_readings: float = 0.5  # as how many the prior counts
    most_pronation_rad: float = 1.6
    slack_m: float = 0.06
    upright_slack_m: float = 0.01  # more would hold a landing toe in the air, and delay a rising heel
    planted_m_per_s: tuple[float, float] = (0.2, 0.4)  # the slack is full up to the first, and gone at the second
    planted_heights_m: tuple[float, float] = (0.06, 0.1)  # above the lowest point of both feet
    release_s: float = 0.1  # a slack that went at once would make the point jump
    settling_s: float = 5.0  # in which a standing foot forgets where it landed


class _Lessons(NamedTuple):
    """Margins around a fitted body, within which the network's mask is read."""

    nobody_logit: float = -3.0
    certain_logit: float = 4.0
    most_shared: float = 0.01
    carried_s: float = 0.4
    expected_m: float = 0.15  # around a predicted body, where a moving camera looks for its colours
    gross_error: float = 0.2  # of the person's area: a mask that is so wrong gives way to the network's
    skin_m: float = 0.015
    clothes_m: float = 0.03
    girth_m: float = 0.05  # above the hips, where the shape may not have been measured yet
    others_m: float = 0.1
    limb_m: float = 0.06  # around the network's own arms and legs, in case the fit has lost one


class _Search(NamedTuple):
    """The network's search for people."""

    glance_s: float = 0.2
    first_pause_s: float = 0.1
    busy_pause_s: float = 1.6
    longest_pause_s: float = 4.0
    growth: float = 1.5  # of the unexplained foreground, which makes it new again
    fading: float = 0.95  # of the most that was unexplained, at each glance
    least_blob: float = 0.003  # of the picture
    halo_m: float = 0.1
    same_crop: float = 0.15
    size_weight: float = 0.5  # the network minds a crop's size less than its place
    well_aimed: float = 0.2
    least_hope: float = 0.05
    most_views: int = 4
    most_misses: int = 2
    agreement_m: float = 0.08
    least_trunk_m: float = 0.2
    most_trunk_m: float = 1.0
    agreed_statures_m: tuple[float, ...] = (0.8, 3.3)  # if three cameras agree: a toddler, or a wrong scale
    distance_factors: tuple[float, float] = (0.55, 1.6)  # of the distance at which they would be an average adult
    distance_cost: float = 0.5
    least_on_foreground: float = 0.45
    free_searches: int = 5  # in a crowd, after somebody was found
    most_debt: float = 4.0  # runs, by which a search delays later ones
    repaying_share: float = 0.3  # of the budget, or else all that readings leave
    same_place_m: float = 0.2
    most_misfit_m: float = 0.05
    sole_m: float = 0.03  # the height of a heel's or a toe's keypoint
    slice_s: float = 0.01  # live, so much of a frame's time goes to a newcomer
    catch_up_s: float = 0.06  # the first of their steps through the frames that have passed
    catch_up_steps: int = 5  # after so many, steps are twice as long


FIT = _Fit()
MOTION = _Motion()
TERM = _Term()
COLOUR = _Colour()
QUALITY = _Quality()
LIMB_SEARCH = _LimbSearch()
RECOVERY = _Recovery()
DETECTION = _Detection()
IDS = _Ids()
EXTREMITIES = _Extremities()
CAMERAS = _Cameras()
REFINE = _Refine()
READING, KEYPOINTS, LESSONS, SEARCH = _Reading(), _Keypoints(), _Lessons(), _Search()
