"""Hierarchical ICP on centreline points."""

from dataclasses import dataclass

from mocap_ros.settings.schema import Section, setting


@dataclass(frozen=True)
class IcpSettings(Section):
    """The `icp` section."""

    as_published: bool = setting(False, "Run the paper's Algorithm 1 alone, without the additions that hold it.")
    sweeps: str = setting(
        "xyz", "The axes across which the hull is sliced for centreline points.", choices=("xyz", "z"), live=True
    )
    descendant_weight: float = setting(
        0.65, "The paper's epsilon: the weight of points that match a stick's descendants.", 0.0, 1.0, live=True
    )
    max_iterations: int = setting(6, "The most ICP steps for one stick in one frame.", 1, 200, live=True)
    tolerance_m: float = setting(
        0.0001, "A stick is done when a step changes its mean match distance by less.", 0.0, 0.1, live=True
    )
    kalman: bool = setting(True, "Filter the pose, and start each frame from the filter's prediction.", live=True)
    kalman_bandwidth_hz: float = setting(
        6.0, "The filter follows motion up to about this frequency and smooths what is faster.", 0.1, 50.0, live=True
    )
