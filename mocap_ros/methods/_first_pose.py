"""A first pose for the methods that have no way of their own to start."""

from dataclasses import replace

from mocap_ros.rig.rig import Rig
from mocap_ros.settings import Settings
from mocap_ros.tracking.contour import ContourTracker
from mocap_ros.tracking.interface import Observation, Person


class FirstPoseFinder:
    """Looks for a person in one frame after another."""

    def __init__(self, rig: Rig, settings: Settings) -> None:
        self._tracker = ContourTracker(rig, replace(settings, network=replace(settings.network, enabled=False)))

    def find(self, observation: Observation) -> Person | None:
        """The first person found in this observation's masks, if any."""
        people = self._tracker.track(observation).people
        if people:
            self._tracker.reset()
        return people[0] if people else None

    def warm_up(self) -> None:
        """Compile or load every kernel."""
        self._tracker.warm_up()
