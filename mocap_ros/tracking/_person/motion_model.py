"""A body's motion from one frame to the next. These few steps would take NumPy longer than a step of the fit."""

from mocap_ros.arrays import Array
from mocap_ros.body.kinematics import Vector
from mocap_ros.compiled import brief_kernel, inline_kernel


@brief_kernel
def extrapolate(state: Array, rates: Array, lead_s: float, limits: Array, last_pose: Array) -> None:
    """Keep the state's pose in `last_pose`, and move it on by `lead_s`, within its limits."""
    for d in range(len(rates)):
        last_pose[d] = state[d]
        state[d] = min(max(state[d] + rates[d] * lead_s, limits[d, 0]), limits[d, 1])


@brief_kernel
def measure_rates(state: Array, last_pose: Array, step_s: float, top_speeds: Array, share: float, rates: Array) -> None:
    """Hold the pose's change to its top speeds, and move `rates` by `share` of the way to it."""
    for d in range(len(rates)):
        reach = top_speeds[d] * step_s
        change = min(max(state[d] - last_pose[d], -reach), reach)
        state[d] = last_pose[d] + change
        rates[d] += share * (change / step_s - rates[d])


@brief_kernel
def measure_velocities(spheres: Array, last_spheres: Array, step_s: float, share: float, velocities: Array) -> None:
    """Move the spheres' `velocities` by `share` of the way to those of this step."""
    for s in range(len(spheres)):
        for k in range(3):
            velocities[s, k] += share * ((spheres[s, k] - last_spheres[s, k]) / step_s - velocities[s, k])


@inline_kernel
def _midrange(spheres: Array, axis: int) -> float:
    low = high = float(spheres[0, axis])
    for s in range(1, len(spheres)):
        low, high = min(low, spheres[s, axis]), max(high, spheres[s, axis])
    return (low + high) / 2


@brief_kernel
def middle_of(spheres: Array) -> Vector:
    """The middle of the box around the spheres' centres."""
    return _midrange(spheres, 0), _midrange(spheres, 1), _midrange(spheres, 2)
