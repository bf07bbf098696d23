"""Who and what is on the stage, and how they move."""

import cmath
from dataclasses import dataclass, replace

import numpy as np

from mocap_ros.arrays import Array
from mocap_ros.simulation import room
from mocap_ros.simulation.activities import SEATED_BACK, SEATED_DROP, SET_OFF_S, Programme
from mocap_ros.simulation.anatomy import ball_mesh, body_mesh
from mocap_ros.simulation.animation import Poses, animate, gait_of, turns
from mocap_ros.simulation.mesh import Mesh
from mocap_ros.simulation.outfit import Outfit
from mocap_ros.simulation.patterns import draw_colour
from mocap_ros.simulation.physique import Physique
from mocap_ros.simulation.routes import Mover, Route, plan_routes
from mocap_ros.simulation.scene import Scene
from mocap_ros.simulation.stage import Stage

_ELBOW_ROOM_M = {"walk": 0.33, "jog": 0.38, "stand": 0.33}  # of the template; other motions reach further
_ARM_ROOM_M = 0.6
_BALL_RADIUS_M = 0.11
_BOUNCE_S = 0.8
_GRAVITY_M_S2 = 9.81


@dataclass(frozen=True, eq=False)
class Actor:
    """A mesh, the joints (bones, 3) of its skeleton at rest, and that skeleton's pose in every frame."""

    mesh: Mesh
    rest: Array
    poses: Poses

    def mesh_at(self, frame: int) -> Mesh:
        """The mesh in the world."""
        rotations = self.poses.rotations[frame]
        return self.mesh.posed(rotations, self.poses.joints[frame] - np.einsum("bij,bj->bi", rotations, self.rest))


class Cast:
    """`people` and `things` move. `furniture` is part of the empty scene; `clutter` was brought in after it."""

    def __init__(self, scene: Scene, stage: Stage, times_s: Array) -> None:
        self._scene, self._stage = scene, stage
        self.furniture: list[room.Box] = []
        self.clutter: list[room.Box] = []
        self._first_bearing = scene.random("places").uniform(0, 2 * np.pi)
        people = [self._person(index, motion) for index, motion in enumerate(scene.motions)]
        balls = [self._ball()] if "ball" in scene.props else []
        movers = [*(mover for _, _, mover in people), *balls, *self._obstacles()]
        routes = [
            replace(route, places=route.places + stage.centre)
            for route in plan_routes(movers, scene.duration_s, stage.radius_m)
        ]
        self.people = []
        for index, (physique, programme, _) in enumerate(people):
            random = scene.random("outfit", index)
            mesh = body_mesh(physique, Outfit.draw(random, scene.looseness), random)
            poses = animate(physique, programme, routes[index], times_s, scene.random("gait", index))
            self.people.append(Actor(mesh, physique.joints, poses))
        self.things = [self._bouncing(routes[len(people)], times_s)] if balls else []

    def _person(self, index: int, motion: str) -> tuple[Physique, Programme, Mover]:
        scene, stage = self._scene, self._stage
        physique = Physique.draw(scene.random("physique", index), scene.stature_m, scene.build)
        visitor = scene.come_and_go and index == scene.people - 1
        start_pose = scene.start_pose and not visitor
        # A visitor who stopped to exercise would do so outside.
        motion = "walk" if visitor and motion == "mixed" else motion
        programme = Programme(motion, start_pose, scene.duration_s, scene.random("programme", index))

        random = scene.random("route", index)
        bearing = self._first_bearing + 2 * np.pi * index / scene.people
        heading = bearing + np.pi - random.uniform(0.2, 0.6)  # all pass the middle on the same side
        if scene.facing_deg is not None:
            heading = np.radians(scene.facing_deg)
        if visitor:
            place, heading = 0.8 * stage.door, cmath.phase(-stage.door)
        elif scene.people > 1:
            place = cmath.rect(0.8 * stage.radius_m, bearing)
        else:
            place = cmath.rect(-stage.radius_m * (0.5 if motion in ("walk", "jog", "mixed") else 0.05), heading)
        if motion == "sit":
            self._seat(physique, place, heading, draw_colour(random, (0.1, 0.6), (0.25, 0.7)))

        speed_m_s = gait_of(motion).speed_m_s * physique.scale**0.5 * random.uniform(0.9, 1.05)
        set_off_s = SET_OFF_S if start_pose else 0.0

        def wish(time_s: float) -> tuple[float, float]:
            room_m = max(_ELBOW_ROOM_M.get(programme.activity_at(time_s + soon_s), _ARM_ROOM_M) for soon_s in (0, 1))
            # Slowing down begins early, so that the feet are still when the next activity starts.
            moving = all(programme.activity_at(time_s + ahead_s) in ("walk", "jog") for ahead_s in (0.0, 0.3))
            return speed_m_s * (moving and time_s >= set_off_s), room_m * physique.scale + 0.06 * physique.build

        goal_turn = random.choice([-1, 1]) * (1.5 if motion == "jog" else np.pi)
        mover = Mover(place, heading, wish, random, goal_turn, stage.door if visitor else None)
        return physique, programme, mover

    def _seat(self, physique: Physique, feet: complex, heading: float, colour: Array) -> None:
        thigh_m = physique.length_m("left_knee")
        place = self._stage.centre + feet - cmath.rect(SEATED_BACK * thigh_m - 0.03 * physique.scale, heading)
        height_m = physique.joints[0, 2] - SEATED_DROP * thigh_m - 0.09 * physique.scale
        self.furniture += room.chair(place, heading, height_m, colour)

    def _obstacles(self) -> list[Mover]:
        """The table stands between the stage and the first camera, the chair at the stage's edge."""
        stage, random = self._stage, self._scene.random("props")
        obstacles = []
        if "table" in self._scene.props:
            bearing = cmath.phase(stage.camera_places[0])
            place = cmath.rect(stage.radius_m + room.TABLE_RADIUS_M, bearing)
            self.furniture += room.table(stage.centre + place, bearing)
            obstacles.append(Mover(place, 0.0, lambda _: (0.0, room.TABLE_RADIUS_M), random))
        if "chair" in self._scene.props:
            bearing = self._first_bearing + np.pi / max(self._scene.people, 2)
            place = cmath.rect(stage.radius_m, bearing)
            colour = draw_colour(random, (0.4, 0.8), (0.3, 0.7))
            self.clutter += room.chair(stage.centre + place, bearing + np.pi, 0.45, colour)
            obstacles.append(Mover(place, 0.0, lambda _: (0.0, room.CHAIR_RADIUS_M), random))
        return obstacles

    def _ball(self) -> Mover:
        bearing = self._first_bearing - np.pi / max(self._scene.people, 2)
        place = cmath.rect(self._stage.radius_m, bearing)
        return Mover(place, bearing + np.pi, lambda _: (0.9, _BALL_RADIUS_M), self._scene.random("ball"))

    def _bouncing(self, route: Route, times_s: Array) -> Actor:
        place, heading = route.at(times_s)
        flown_s = times_s % _BOUNCE_S
        height = _BALL_RADIUS_M + _GRAVITY_M_S2 / 2 * flown_s * (_BOUNCE_S - flown_s)
        poses = Poses(
            np.column_stack([place.real, place.imag, height])[:, None], turns("ZY", heading, 6 * times_s)[:, None]
        )
        colour = draw_colour(self._scene.random("ball colour"), (0.7, 0.95), (0.6, 0.9))
        return Actor(ball_mesh(_BALL_RADIUS_M, colour), np.zeros((1, 3)), poses)
