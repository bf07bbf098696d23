"""Where everybody goes: each steers from goal to goal across the stage, and keeps just clear of the others.

Places on the floor are complex numbers, x + iy, measured from the middle of the stage.
"""

import cmath
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d

from mocap_ros.arrays import Array

_STEP_S = 0.02
_MARGIN_S = 3.0  # feet are placed by where the body was and will be
_TURN_RAD_S = 2.8
_RESPONSE_S = 0.22
_SMOOTHING_S = 0.1
_YIELDING_M_S = 0.3  # how fast a mover may claim more room
_NOTICE_M = 0.9
_ARRIVAL_M = 0.5
_PATIENCE_S = 4.5
_VISIT_GOALS = 2


@dataclass(frozen=True, eq=False)
class Route:
    """Places and headings over time."""

    times_s: Array
    places: Array
    headings: Array

    def at(self, times_s: Array) -> tuple[Array, Array]:
        """The places and the headings, in radians and without jumps, at these times."""
        return np.interp(times_s, self.times_s, self.places), np.interp(times_s, self.times_s, self.headings)


@dataclass(eq=False)
class Mover:
    """A person or a thing. For any time, `wish` gives the speed that it wants and the radius that it keeps free.

    Each goal lies about `goal_turn` radians further round the stage than the last. A mover with a `door` goes
    out to that place after every few goals, and comes back.
    """

    place: complex
    heading: float
    wish: Callable[[float], tuple[float, float]]
    random: np.random.Generator
    goal_turn: float = math.pi
    door: complex | None = None

    def __post_init__(self) -> None:
        self.speed, self.radius_m = self.wish(0.0)
        self._turning = 0.0
        self._goal: complex | None = None
        self._goals_reached = 0
        self._pursued_s = 0.0

    def step(self, time_s: float, others: Sequence["Mover"], stage_radius_m: float) -> None:
        """Move on by one step of time."""
        pace, radius_m = self.wish(time_s)
        self.radius_m = min(radius_m, self.radius_m + _YIELDING_M_S * _STEP_S)
        error = cmath.phase(self._course(others, stage_radius_m) / cmath.rect(1, self.heading)) if pace else 0.0
        follow = _STEP_S / _RESPONSE_S
        self._turning += 2 * follow * (max(-_TURN_RAD_S, min(_TURN_RAD_S, 3.5 * error)) - self._turning)
        self.speed += follow * (pace * (0.35 + 0.65 * max(0.0, math.cos(error))) - self.speed)
        self.heading += self._turning * _STEP_S
        step_m = self.speed * _STEP_S
        self.place += cmath.rect(step_m, self.heading)
        for other in others:
            apart, away = cmath.polar(self.place - other.place)
            if apart < self.radius_m + other.radius_m:
                self.place += cmath.rect(min(1.5 * step_m, self.radius_m + other.radius_m - apart), away)
                self._pursued_s += 2 * _STEP_S  # whoever is held up soon tries another way

    def _course(self, others: Sequence["Mover"], stage_radius_m: float) -> complex:
        """The direction to take: toward the goal, and sideways past whoever is in the way."""
        self._pursued_s += _STEP_S * (abs(self.place) < stage_radius_m + 0.5)
        if self._goal is None:
            outside = abs(self.place) > stage_radius_m
            self._goal = cmath.rect(stage_radius_m, cmath.phase(-self.place) if outside else self.heading)
        if abs(self._goal - self.place) < _ARRIVAL_M or self._pursued_s > _PATIENCE_S:
            self._goals_reached, self._pursued_s = self._goals_reached + 1, 0.0
            turn = (math.pi if self._goal == self.door else self.goal_turn) * self.random.uniform(0.75, 1.25)
            self._goal = cmath.rect(stage_radius_m, cmath.phase(self._goal) + turn)
            if self.door is not None and self._goals_reached % (_VISIT_GOALS + 1) == _VISIT_GOALS:
                self._goal = self.door
        course = straight = cmath.rect(1, cmath.phase(self._goal - self.place))
        for other in others:
            apart, bearing = cmath.polar((other.place - self.place) / straight)
            urgency = max(0.0, 1 - (apart - self.radius_m - other.radius_m) / _NOTICE_M) * max(0.0, math.cos(bearing))
            course += straight * (-1j if bearing > -0.3 else 1j) * 1.8 * urgency**1.5
        return course


def plan_routes(movers: Sequence[Mover], duration_s: float, stage_radius_m: float) -> list[Route]:
    """Let all movers loose together, and return the route of each."""
    times_s = np.arange(-round(_MARGIN_S / _STEP_S), round((duration_s + _MARGIN_S) / _STEP_S)) * _STEP_S
    places = np.empty((len(movers), len(times_s)), complex)
    headings = np.empty(places.shape)
    others = [[other for other in movers if other is not mover] for mover in movers]
    for step, time_s in enumerate(times_s.tolist()):
        for index, mover in enumerate(movers):
            if time_s > 0:
                mover.step(time_s, others[index], stage_radius_m)
            places[index, step] = mover.place + cmath.rect(mover.speed, mover.heading) * min(time_s, 0.0)
            headings[index, step] = mover.heading
    places, headings = (gaussian_filter1d(v, _SMOOTHING_S / _STEP_S, mode="nearest") for v in (places, headings))
    return [Route(times_s, *route) for route in zip(places, headings, strict=True)]
