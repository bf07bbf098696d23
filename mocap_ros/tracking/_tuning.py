"""Every tuned value of the default tracker, with its unit in its name. None is a setting."""

from dataclasses import dataclass


@dataclass(frozen=True)
class _Detection:
    least_stature_m: float = 1.0
    most_stature_m: float = 2.2


@dataclass(frozen=True)
class _Recovery:
    keypoint_distinct_m: float = 0.08
    turned_share: float = 0.3


RECOVERY = _Recovery()


@dataclass(frozen=True)
class _Reading:
    """Runs of the network on somebody who is tracked."""

    images_awaited_s: float = 2.0  # without images for longer, masks alone say what a person is
    routine_hz: float = 0.4
    doubt_hz: float = 10.0  # more, for each sign of doubt that is twice its usual size
    usual_misfit: float = 0.05
    usual_unexplained: float = 0.03
    usual_spread_m: float = 0.03
    usual_mask_error: float = 0.04
    usual_surprise: float = 2.5
    contradiction: float = 3.5
    most_surprise: float = 8.0
    usual_unseen: float = 0.08
    longest_wait_s: float = 20.0
    crowding_m: float = 0.6  # another person this near to the line of sight may be read instead
    crop_margin: float = 1.3
    least_in_view: float = 0.3  # of the limb joints
    least_score: float = 0.5
    hopeless_score: float = 0.005
    same_person_m: float = 0.12
    close_m: float = 0.06
    confirmed_for_s: float = 0.5  # so long, poor masks do not end a track
    sound_fit: float = 0.85
    most_refutations: int = 8


@dataclass(frozen=True)
class _Keypoints:
    widening: float = 1.3  # of the measured spreads, since the network repeats its errors from frame to frame
    ranking_weight: float = 3.0  # where hypotheses are ranked: cells are many, and err together
    hidden_spreads: float = 5.0  # more, for a keypoint that the network takes for hidden
    blur_m_per_s: float = 0.1
    blur_of_speed: float = 0.4
    blur_of_mean_speed: float = 0.2
    longest_lead_s: float = 0.1
    memory_s: float = 0.5
    widest_spread_m: float = 0.12
    largest_miss_m: float = 0.3


@dataclass(frozen=True)
class _Lessons:
    """Margins around a fitted body, within which the network's mask is read."""

    nobody_logit: float = -3.0
    certain_logit: float = 4.0
    most_shared: float = 0.01
    carried_s: float = 0.4
    skin_m: float = 0.015
    clothes_m: float = 0.03
    others_m: float = 0.1
    limb_m: float = 0.06  # around the network's own arms and legs, in case the fit has lost one


@dataclass(frozen=True)
class _Search:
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
    well_aimed: float = 0.25
    least_hope: float = 0.05
    most_views: int = 4
    most_misses: int = 2
    agreement_m: float = 0.08
    least_trunk_m: float = 0.25
    most_trunk_m: float = 0.75
    most_debt: float = 4.0  # runs, by which a search delays later ones
    same_place_m: float = 0.2
    catch_up_steps: int = 5


DETECTION, READING, KEYPOINTS, LESSONS, SEARCH = _Detection(), _Reading(), _Keypoints(), _Lessons(), _Search()
