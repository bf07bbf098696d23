"""The Monte Carlo filter."""

from dataclasses import dataclass

from mocap_ros.settings.schema import Section, setting


@dataclass(frozen=True)
class ParticlesSettings(Section):
    """The `particles` section."""

    count: int = setting(400, "Particles; the paper has 4000. Time grows in proportion.", 1, 100_000)
    seed: int = setting(0, "Seeds the random numbers: the same seed gives the same result.", 0, 2**31 - 1)
    body_height_px: int = setting(64, "The height at which silhouettes are drawn and compared.", 24, 400, live=True)
    core_weight: float = setting(
        4.0,
        "The paper's beta: an uncovered pixel of the core costs as much as one this far outside.",
        0.01,
        100.0,
        live=True,
    )
    survival: float = setting(
        0.04, "The likelihood is as wide as leaves this effective share of the particles.", 0.0001, 0.9, live=True
    )
    noise: float = setting(1.0, "Scales the system noise; raise it for abrupt motion.", 0.0, 10.0, live=True)
    momentum: float = setting(
        0.7, "The share of its velocity that a particle keeps; 1 is the paper's state model.", 0.0, 1.0, live=True
    )
    draw_other_limbs: bool = setting(
        True, "While one part is matched, draw the rest where it is expected. The paper leaves it out.", live=True
    )
    straightening_hz: float = setting(
        10.0, "How fast waist and neck return to straight; 0 in the paper.", 0.0, 1000.0, live=True
    )
    estimate: str = setting(
        "mean", "Of the particles. The paper takes the likeliest.", choices=("mean", "likeliest"), live=True
    )
    rounds: int = setting(2, "Searches of each frame, with ever less noise; the paper has one.", 1, 20, live=True)
