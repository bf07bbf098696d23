"""Metaballs fitted to stereo and silhouettes."""

from dataclasses import dataclass

from mocap_ros.settings.schema import Section, setting


@dataclass(frozen=True)
class MetaballsSettings(Section):
    """The `metaballs` section."""

    grid_step_px: int = setting(3, "The spacing of the points that stereo matches.", 2, 16, live=True)
    patch_radius_px: int = setting(3, "How far a matched patch reaches from its centre.", 2, 8, live=True)
    trajectories: bool = setting(True, "Track surface points through time, and predict each pose from them.", live=True)
    silhouettes: bool = setting(True, "Fit to silhouettes as well as to stereo.")
    refine_outlines: bool = setting(
        True, "Finish each frame on the model's outlines, drawn to the image's gradients.", live=True
    )
    global_iterations: int = setting(6, "Gauss-Newton steps of the global fit, which --refine runs.", 1, 100)
    acceleration_rad_s2: float = setting(
        60.0, "The spread of the global fit's constant-speed observations. Smaller is smoother.", 0.1, 1e6
    )
    matcher: str = setting(
        "least_squares",
        "The paper's stereo, or OpenCV's, which is denser.",
        choices=("least_squares", "sgbm"),
        live=True,
    )
