"""Watches silhouettes as they flow: a cheap screen, and the full search only on suspicion."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import compress

import numpy as np

from mocap_ros.arrays import Array
from mocap_ros.rig.diagnosis.agreement import HIT_M, Agreement, warm_up
from mocap_ros.rig.diagnosis.faults import Context, Lag, Swivel
from mocap_ros.rig.diagnosis.findings import REPAIR, Finding, Understanding
from mocap_ros.rig.diagnosis.placement import body_height_m, placement_findings
from mocap_ros.rig.diagnosis.search import SURE_TURN_OF_TWO_DEG, Explanation, Search
from mocap_ros.rig.diagnosis.sketches import MAX_FRAMES, Sketches
from mocap_ros.rig.rig import Rig
from mocap_ros.settings.input import InputSettings

WINDOW_S = 4.0
REST_S = 20.0

_LONGEST_WAIT_S = 30.0  # for motion that would show a late camera
_FEWEST_FRAMES = 3  # to search, and as many to check
_TELLING_LAG_S, _TELLING_SHARE = 0.1, 0.008
# Shares of the rays.
_CLEAN_NEAR_MISSES, _NOISY_NEAR_MISSES, _SUSPECT_FAR_MISSES = 0.011, 0.08, 0.25
_POOR_CAMERA_MISSES, _POOR_RIG_MISSES = 0.15, 0.35  # mutual ones
_HOPELESS_MISSES = 0.6  # even in the best frames of the best group


class RigMonitor:
    """Examines the first seconds in which the cameras see somebody, and again from time to time.

    Only what is wrong from the start comes with changes of settings; what goes wrong later is only reported.
    `thorough` searches for faults even where the screen sees no sign of one. Cameras that move are left out.
    """

    def __init__(
        self, rig: Rig, settings: InputSettings, understanding: Understanding | None = None, thorough: bool = False
    ) -> None:
        self._is_fixed, rig = [name not in rig.moving for name in rig.names], rig.fixed
        self._rig, self._settings, self._thorough = rig, settings, thorough
        self._understanding = understanding or Understanding()
        self._sketches = Sketches(rig)
        self._active = settings.check_footage and len(rig.cameras) > 1
        self._rest_s = (0.0, 0.0)
        self._accepted: Array | None = None  # each camera's near misses, when last searched in vain
        self._said: set[str] = set()
        self._first_s = 0.0
        self.settled = not self._active  # no finding will come with changes any more
        self.height_m: float | None = None  # of what the cameras saw at the first examination
        self.miss_m: float | None = None  # the mean miss of outline rays, at the last examination
        self.timing_tested = False  # there has been motion enough to show a late camera

    def warm_up(self) -> None:
        """Compile or load the kernels."""
        warm_up()
        if self._rig.cameras:
            Sketches(self._rig).add(0.0, [np.zeros((8, 8), np.uint8)] * len(self._rig.cameras))

    def add(self, time_s: float, masks: Sequence[Array | None]) -> list[Finding]:
        """Take in one frame set's masks, of any scale. Returns what is newly found, which is mostly nothing."""
        sketches = self._sketches
        if not self._active or self._rest_s[0] <= time_s < self._rest_s[1]:
            return []
        if sketches.times_s and time_s <= sketches.times_s[-1]:  # a recording has looped
            sketches.clear()
        masks = list(compress(masks, self._is_fixed))
        sketches.add(time_s, masks)
        if sum(sketches.shows_body[0]) < min(3, len(masks)):
            sketches.clear()
        elif len(sketches.times_s) == MAX_FRAMES or time_s - sketches.times_s[0] >= WINDOW_S:
            return self.finish()
        return []

    def finish(self) -> list[Finding]:
        """Examine what has been taken in, as at the end of a recording."""
        times_s = self._sketches.times_s
        agreement = Agreement(self._rig, self._sketches) if times_s else None
        findings = []
        if agreement and len(agreement.held_out.frames) >= _FEWEST_FRAMES:
            findings = self._examine(agreement)
            self._rest_s = (times_s[-1], times_s[-1] + REST_S * self.settled)
        self._sketches.clear()
        findings = [finding for finding in findings if finding.cause not in self._said]
        self._said.update(finding.cause for finding in findings)
        return findings

    def _examine(self, agreement: Agreement) -> list[Finding]:
        context = Context(self._rig.names, self._settings, self._understanding, agreement.period_s)
        first, timing_is_open = self.miss_m is None, not self.settled
        misses = agreement.misses(agreement.as_given)
        self.miss_m = float(np.nanmean(misses))
        self.timing_tested = self.timing_tested or _shows_lags(agreement)
        if first:
            self._first_s, self.height_m = agreement.sketches.times_s[0], body_height_m(agreement)
        self.settled |= self.timing_tested or agreement.sketches.times_s[-1] > self._first_s + _LONGEST_WAIT_S
        group_near, group_far = agreement.shares(agreement.as_given)
        near = agreement.least_by_camera(group_near)
        findings: list[Finding] = []
        # A small fault makes mostly near misses. Far ones without them mark masks too poor to show one.
        stray = max(0.0, float(np.nanmax(group_far - group_near / 2)))
        limit = np.full(len(near), min(_CLEAN_NEAR_MISSES + 1.5 * stray, _NOISY_NEAR_MISSES))
        if self._accepted is not None:
            limit = np.maximum(limit, 1.3 * self._accepted + _CLEAN_NEAR_MISSES)
        if (self._thorough and first) or np.any(near > limit) or (first and np.nanmax(group_far) > _SUSPECT_FAR_MISSES):
            explanation = Search(agreement, context).explain()
            self._accepted = near
            findings = _findings(explanation, context, first, timing_is_open) or _unexplained(agreement, first)
        if first and not findings:
            findings += placement_findings(agreement, context)
        return findings


def _shows_lags(agreement: Agreement) -> bool:
    """Whether the motion is such that a late camera would stand out."""
    group = agreement.best_group
    late = Lag(group[:1], max(1, round(_TELLING_LAG_S / agreement.period_s))).undone(agreement.as_given)
    grown = agreement.group_misses(late, group) - agreement.group_misses(agreement.as_given, group)
    return bool(np.sum(grown > HIT_M) > _TELLING_SHARE * np.sum(~np.isnan(grown)))


def _findings(explanation: Explanation, context: Context, first: bool, timing_is_open: bool) -> list[Finding]:
    faults = explanation.faults
    if explanation.rivals:
        options = [fault.finding(context) for fault in (faults[0], *explanation.rivals)]
        listed = " Or: ".join(option.message for option in options)
        cause = f"The silhouettes disagree, and more than one fault explains it. Either: {listed}"
        # Between two cameras, a large turn can also fit half a body behind furniture to a whole one.
        turn_deg = np.linalg.norm(faults[0].angles_deg) if isinstance(faults[0], Swivel) else 0.0
        doubtful = len(context.names) == 2 and turn_deg > SURE_TURN_OF_TWO_DEG
        return [Finding(cause, fatal=first and explanation.lasting and not doubtful)]
    # Turns and lags are measured again once the footage is the right way round.
    faults = tuple(fault for fault in faults if not isinstance(fault, Swivel | Lag)) or faults
    findings = []
    for fault in faults:
        finding = fault.finding(context)
        if timing_is_open if isinstance(fault, Lag) else first and explanation.lasting:
            context = replace(context, settings=replace(context.settings, **finding.changes))
            findings.append(finding)
        else:
            findings.append(Finding(f"{finding.cause} This holds for part of the time only, and is not corrected."))
    return findings


def _unexplained(agreement: Agreement, first: bool) -> list[Finding]:
    mutual = (agreement.mutual_misses() + agreement.held_out.mutual_misses()) / 2
    for camera, name in enumerate(agreement.rig.names):
        own = np.array([camera in group for group in agreement.groups])
        with_it, without = (mutual[groups & np.isfinite(mutual)] for groups in (own, ~own))
        if len(with_it) and len(without) and with_it.mean() > max(_POOR_CAMERA_MISSES, 4 * without.max()):
            cause = f"The silhouettes of {name} disagree with the others: it has moved, or shows something else."
            return [Finding(f"{cause} If it has moved, {REPAIR}, or leave it out with --cameras.")]
    if agreement.least_by_camera(mutual).max() < _POOR_RIG_MISSES:
        return []
    advice = (
        "No swap, turn, crop, mirroring or delay explains it. Check that the calibration and the empty scene belong "
        "to this footage."
    )
    misses = agreement.misses(agreement.as_given)
    by_frame = (misses >= HIT_M).mean(axis=2)[~np.isnan(misses[..., 0])]
    if first and agreement.usable_share > 0.6 and np.percentile(by_frame, 10) > _HOPELESS_MISSES:
        cause = f"The cameras' silhouettes are not of one body. {advice} To go on, set input.check_footage to false."
        return [Finding(cause, fatal=True)]
    return [Finding(f"The cameras' silhouettes agree poorly, so the result may be wrong. {advice}")]
