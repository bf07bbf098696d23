"""From a route and a programme to the pose of every bone. Feet are planted, and the legs reach for them."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.spatial.transform import Rotation
from scipy.special import logsumexp

from mocap_ros.arrays import Array
from mocap_ros.simulation.activities import SET_OFF_S, START_POSE_S, Postures, Programme
from mocap_ros.simulation.patterns import smoothstep
from mocap_ros.simulation.physique import BONE, PARENTS, SIDES, Physique
from mocap_ros.simulation.routes import Route

_HEEL_M, _TOE_M = -0.06, 0.2  # of the template, ahead of the ankle: what the foot rolls over
_TOE_OUT_RAD = 0.1
_HEEL_OFF = 0.55  # of the stance


@dataclass(frozen=True)
class Gait:
    """Of the template at full stride. `stance` is the share of a cycle that a foot spends on the floor."""

    speed_m_s: float
    cycle_s: float
    stance: float
    lift_m: float
    sink_m: float  # of the pelvis, on average
    bob_m: float
    lowest_phase: float
    arm_swing_rad_m: float  # for each metre between the feet


WALK = Gait(1.1, 1.08, 0.62, 0.035, 0.008, 0.012, 0.03, 0.55)
JOG = Gait(2.0, 0.72, 0.38, 0.17, 0.035, 0.03, 0.17, 0.8)


class Poses(NamedTuple):
    """Every bone's joint (T, bones, 3) and orientation (T, bones, 3, 3) in the world."""

    joints: Array
    rotations: Array


class _Foot(NamedTuple):
    """Over time: the ankle's place and height, the foot's angles, and the share of a full stride being taken."""

    place: Array
    height: Array
    yaw: Array
    pitch: Array
    stride: Array


def gait_of(motion: str) -> Gait:
    """How a person with this motion gets about."""
    return JOG if motion == "jog" else WALK


def turns(axes: str, *angles: Array | float) -> Array:
    """Rotation matrices (T, 3, 3) from angles about moving axes, such as "ZY"."""
    return np.asarray(Rotation.from_euler(axes, np.column_stack(np.broadcast_arrays(*angles))).as_matrix())


def animate(
    physique: Physique, programme: Programme, route: Route, times_s: Array, random: np.random.Generator
) -> Poses:
    """A person's poses at these times."""
    gait, postures = gait_of(programme.motion), programme.postures(times_s)
    cycle_s = gait.cycle_s * physique.scale**0.5
    phase = random.random()
    if programme.start_pose:  # either heel is free to lift just as the start pose ends
        phase = _HEEL_OFF * gait.stance - START_POSE_S / cycle_s + round(phase) / 2
    cycles = times_s / cycle_s + phase
    feet = [
        _foot(physique, programme, route, sign, cycles + lag, (phase + lag) * cycle_s, cycle_s)
        for sign, lag in zip(SIDES.values(), (0.0, 0.5), strict=True)
    ]
    place, heading = route.at(times_s)
    forward = np.exp(1j * heading)
    left_lead = ((feet[0].place - feet[1].place) / forward).real / physique.scale
    stride = (feet[0].stride + feet[1].stride) / 2
    sway = stride * np.sin(2 * np.pi * (cycles - gait.stance / 2 + 0.25))

    rotations = np.empty((len(times_s), len(BONE), 3, 3))
    _pose_trunk(rotations, postures, heading, left_lead, sway)
    _pose_arms(rotations, postures, gait.arm_swing_rad_m * left_lead, physique.build)

    thigh_m = physique.length_m("left_knee")
    place = place + forward * (0.018j * physique.scale * sway - thigh_m * postures.back)
    bob = gait.sink_m + gait.bob_m * np.cos(4 * np.pi * (cycles - gait.lowest_phase))
    height = physique.joints[0, 2] - thigh_m * postures.drop - physique.scale * bob * stride**2
    pelvis = np.column_stack([place.real, place.imag, height])
    _pose_legs(rotations, pelvis, feet, physique, stride)

    joints = np.repeat(pelvis[:, None], len(BONE), axis=1)
    for bone, parent in enumerate(PARENTS[1:], start=1):
        joints[:, bone] = joints[:, parent] + rotations[:, parent] @ (physique.joints[bone] - physique.joints[parent])
    return Poses(joints, rotations)


def _foot(
    physique: Physique, programme: Programme, route: Route, sign: float, cycles: Array, lead_s: float, cycle_s: float
) -> _Foot:
    """Each cycle plants the foot beside where the body will be in mid-stance. A body at rest takes no steps."""
    gait, scale = gait_of(programme.motion), physique.scale
    count, phase = np.divmod(cycles, 1.0)

    def plant(number: Array) -> tuple[Array, Array]:
        time_s = (number + 0.42 * gait.stance) * cycle_s - lead_s
        place, heading = route.at(time_s)
        astride = programme.start_pose * smoothstep(time_s, SET_OFF_S + 0.4 * cycle_s, SET_OFF_S)
        astride = np.maximum(astride, programme.motion in ("arms", "squat"))
        half_width = scale * np.interp(astride, [0, 1], [0.085 + 0.03 * physique.build, 0.17])
        return place + 1j * sign * half_width * np.exp(1j * heading), heading + sign * _TOE_OUT_RAD

    before, start, end = (plant(count + step)[0] for step in (-1, 0, 1))
    full_stride_m = gait.speed_m_s * gait.cycle_s * scale
    last, coming = (np.minimum(np.abs(step) / full_stride_m, 1.0) for step in (start - before, end - start))
    stride = last + (coming - last) * smoothstep(phase, 0.15 * gait.stance, 0.7 * gait.stance)

    swing = np.clip((phase - gait.stance) / (1 - gait.stance), 0.0, 1.0)
    place, yaw = plant(count + smoothstep(swing, 0.0, 1.0))  # it swings along the route, not across its bends
    key_phases = [
        0,
        *(gait.stance * np.array([0.2, _HEEL_OFF, 1.0])),
        *(gait.stance + (1 - gait.stance) * np.array([0.2, 0.75])),
        1,
    ]
    pitch = stride * PchipInterpolator(key_phases, np.radians([-16, 0, 0, 36, 44, 0, -16]))(phase)
    # The ankle swings about the heel while the toes are up, and about the toes while the heel is.
    pivot_m = scale * np.where(pitch > 0, _TOE_M, _HEEL_M)
    ankle = pivot_m + (1j * physique.joints[BONE["left_ankle"], 2] - pivot_m) * np.exp(-1j * pitch)
    lift = gait.lift_m * scale * np.sqrt(coming) * np.sin(np.pi * swing**0.8) ** 2
    return _Foot(place + ankle.real * np.exp(1j * yaw), ankle.imag + lift, yaw, pitch, stride)


def _pose_trunk(rotations: Array, postures: Postures, heading: Array, left_lead: Array, sway: Array) -> None:
    """Lean, bend and twist add up along the spine. In a stride the shoulders turn against the hips."""
    # Each bone's share of the lean, of the bend, of the twist and of the look, and its turn with the stride.
    shares = {
        "pelvis": (0.6, 0.0, 0.2, 0.0, -0.14),
        "lumbar": (0.85, 0.55, 0.55, 0.0, -0.03),
        "chest": (1.0, 1.0, 1.0, 0.0, 0.1),
        "neck": (0.7, 0.8, 0.9, 0.4, 0.04),
        "head": (0.4, 0.6, 0.8, 1.0, 0.0),
    }
    for name, (lean, bend, twist, look, stride) in shares.items():
        yaw = heading + twist * postures.twist + look * postures.look + stride * left_lead
        roll = bend * postures.bend + 0.05 * sway * (name == "pelvis")
        rotations[:, BONE[name]] = turns("ZYX", yaw, lean * postures.lean, roll)


def _pose_arms(rotations: Array, postures: Postures, swing: Array, build: float) -> None:
    chest = rotations[:, BONE["chest"]]
    for index, (side, sign) in enumerate(SIDES.items()):
        flexion, abduction, twist, elbow = postures.arms[:, index].T
        raised = np.hypot(flexion, abduction)
        lowered = smoothstep(raised, 1.0, 0.3)
        flexion = flexion - sign * swing * lowered
        elbow = elbow + 0.5 * lowered * (np.hypot(swing, 0.1) - 0.1 - sign * swing) / 2
        abduction = abduction + (0.07 + 0.14 * build) * lowered  # to clear the hips
        # The collar bone rises with a raised arm, and comes forward with a reaching one.
        shrug = turns("ZX", -sign * 0.12 * np.sin(flexion), sign * 0.36 * smoothstep(raised, 0.5, 3.0))
        lift = Rotation.from_rotvec(np.column_stack([sign * abduction, -flexion, 0 * flexion])).as_matrix()
        rotations[:, BONE[f"{side}_collar"]] = chest @ shrug
        upper = rotations[:, BONE[f"{side}_shoulder"]] = chest @ lift @ turns("Z", -sign * twist)
        lower = rotations[:, BONE[f"{side}_elbow"]] = upper @ turns("Y", -elbow)
        rotations[:, BONE[f"{side}_wrist"]] = lower @ turns("ZX", -sign * 0.3 * elbow, -sign * 0.1 * np.cos(raised * 2))


def _pose_legs(rotations: Array, pelvis: Array, feet: list[_Foot], physique: Physique, stride: Array) -> None:
    """Lower the pelvis until both feet are within reach, then bend each knee by the law of cosines."""
    thigh, shank = physique.length_m("left_knee"), physique.length_m("left_ankle")
    hips = [rotations[:, 0] @ (physique.joints[BONE[f"{side}_hip"]] - physique.joints[0]) for side in SIDES]
    spans = [
        (foot.place - (pelvis + hip)[:, :2] @ [1, 1j]) * np.exp(-1j * foot.yaw)
        for foot, hip in zip(feet, hips, strict=True)
    ]
    ceilings = [
        foot.height - hip[:, 2] + np.sqrt(np.maximum((thigh + shank) ** 2 - np.abs(span) ** 2, thigh**2))
        for foot, hip, span in zip(feet, hips, spans, strict=True)
    ]
    softness_m = 0.002 + 0.012 * stride  # a knee that locked in a stride would snap
    pelvis[:, 2] = -softness_m * logsumexp(-np.array([pelvis[:, 2], *ceilings]) / softness_m, axis=0)
    for side, foot, hip, span in zip(SIDES, feet, hips, spans, strict=True):
        down = pelvis[:, 2] + hip[:, 2] - foot.height
        reach = np.hypot(np.abs(span), down)
        roll, pitch = np.arctan2(span.imag, down), -np.arcsin(span.real / reach)
        for bone, near, far, sign in (("hip", thigh, shank, -1), ("knee", shank, thigh, 1)):
            angle = np.arccos(np.minimum((near**2 + reach**2 - far**2) / (2 * near * reach), 1.0))
            rotations[:, BONE[f"{side}_{bone}"]] = turns("ZXY", foot.yaw, roll, pitch + sign * angle)
        rotations[:, BONE[f"{side}_ankle"]] = turns("ZY", foot.yaw, foot.pitch)
