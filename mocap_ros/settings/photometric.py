"""Tracking by brightness constancy."""

from dataclasses import dataclass

from mocap_ros.settings.schema import Section, setting


@dataclass(frozen=True)
class PhotometricSettings(Section):
    """The `photometric` section."""

    projection: str = setting(
        "perspective",
        "The camera model. Perspective keeps the calibration's focal length, which may be rough.",
        choices=("perspective", "orthographic"),
    )
    colour: bool = setting(True, "Three residuals for each pixel; otherwise one, of its grey level.")
    smoothing_px: float = setting(0.6, "The Gaussian that smooths the images.", 0.1, 10.0, live=True)
    estimator: str = setting(
        "geman_mcclure", "How the linear step is solved.", choices=("geman_mcclure", "least_squares"), live=True
    )
    outlier_scale: float = setting(
        8.0,
        "The residual in grey levels, at full size, at which Geman-McClure's function is a half.",
        1.0,
        255.0,
        live=True,
    )
    iterations: int = setting(6, "The most Gauss-Newton steps at each image scale.", 1, 100, live=True)
    reweightings: int = setting(2, "Weighted solves within each robust step.", 1, 100, live=True)
    least_step: float = setting(
        0.005, "The norm of a step, in metres and radians, that ends the iteration early.", 0.0, 1.0, live=True
    )
    texture_memory: float = setting(
        0.4, "The share of remembered texture, against the last frame, in the expected colours.", 0.0, 1.0, live=True
    )
    momentum: float = setting(
        0.9, "The share of the last frame's motion that the search starts from.", 0.0, 1.0, live=True
    )
    left_out: str = setting(
        "none",
        "Limbs that the model lacks. Their joints follow the trunk, with no confidence.",
        choices=("none", "left_arm", "right_arm", "both_arms", "left_leg", "right_leg"),
    )
    masks: bool = setting(
        True, "Without --start, keep the model within the silhouettes. The paper has none.", live=True
    )
