"""The default tracker."""

from dataclasses import dataclass

from mocap_ros.settings.schema import Section, setting


@dataclass(frozen=True)
class ContourSettings(Section):
    """The `contour` section."""

    max_people: int = setting(8, "How many people are tracked at most.", 1, 32, live=True)
    colour: bool = setting(True, "Use the colours of the body where there are images as well as masks.", live=True)
    shape_file: str = setting("", "A shapes.json of an earlier result: people who match a shape there keep it.")
    stature_m: float = setting(
        0.0, "For a rig of one camera, the height of whoever comes. 0: from the floor.", 0.0, 2.2
    )
