"""What of a camera's view can be used."""

from dataclasses import replace

from mocap_ros.arrays import Array
from mocap_ros.tracking._tuning import CAMERAS
from mocap_ros.tracking.interface import View


def is_flooded(mask: Array) -> bool:
    """Whether nearly all of it is foreground, as from a blinded camera."""
    samples = mask[:: mask.shape[0] // 20 + 1, :: mask.shape[1] // 20 + 1].tobytes()
    return len(samples) - samples.count(0) > CAMERAS.flooded_share * len(samples)


def usable(view: View) -> View:
    """The view without a flooded mask, and without an image of another size than the mask."""
    if (mask := view.mask) is None:
        return view
    if view.image is not None and view.image.shape[:2] != mask.shape:
        view = replace(view, image=None)
    return replace(view, mask=None) if is_flooded(mask) else view
