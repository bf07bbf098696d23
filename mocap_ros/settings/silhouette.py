"""Background subtraction."""

from dataclasses import dataclass

from mocap_ros.settings.schema import Section, setting


@dataclass(frozen=True)
class SilhouetteSettings(Section):
    """The `silhouette` section."""

    person_height_px: int = setting(
        300, "Images are shrunk by a whole factor as long as a person in mid-volume stays this tall.", 50, 20000
    )
    threshold_sigmas: float = setting(
        4.0, "How far a pixel must be from the background, in units of its own noise.", 1.0, 30.0, live=True
    )
    shadow_depth: float = setting(
        0.45, "The share of the light that a deep shadow takes. 0 turns shadow rejection off.", 0.0, 0.9, live=True
    )
    learning_s: float = setting(2.0, "How long a live run looks at the empty scene before it gives masks.", 0.0, 60.0)
    adaptation_s: float = setting(
        10.0, "Time constant with which the background follows slow changes.", 0.5, 86400.0, live=True
    )
    smallest_blob_px: int = setting(60, "Smaller blobs are dropped; in working pixels.", 0, 1000000, live=True)
    largest_hole_px: int = setting(40, "Holes up to this size are filled; in working pixels.", 0, 1000000, live=True)
