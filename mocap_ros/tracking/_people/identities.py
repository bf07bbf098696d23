"""Who is here, who was a moment ago, and under which id."""

import math
from collections import OrderedDict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mocap_ros.arrays import Array
from mocap_ros.body.skeleton import POSE_SIZE, SPHERE
from mocap_ros.body.template import STATURE_SPREAD
from mocap_ros.tracking._evidence.colour import colour_distance, learn_colours
from mocap_ros.tracking._fit.fitter import POSE_SCOPE, Fitter
from mocap_ros.tracking._person.subject import Subject
from mocap_ros.tracking._tuning import DETECTION, FIT, IDS, READING

_NAPE = SPHERE["nape"]  # which the cameras see even when the pelvis is a guess
SAME_STATURE = IDS.same_stature / STATURE_SPREAD  # in units of the shape


@dataclass
class _Record:
    """How a person's fit has been going."""

    time_s: float
    supported_s: float  # when they last had an outline of their own
    usual: float = IDS.first_usual  # disagreement with the masks
    pause_s: float = IDS.first_pause_s / 2
    due_s: float = -math.inf


class Roster:
    """The people being tracked, in `present`. `given_shapes` go to the people whom they fit."""

    def __init__(self, given_shapes: Sequence[Array]) -> None:
        self.present: list[Subject] = []
        self._absent: list[Subject] = []
        self._records: dict[int, _Record] = {}
        self._given_shapes = given_shapes
        self._past_shapes: OrderedDict[int, Array] = OrderedDict()
        self._next_id = 1

    def fitters(self, but: Subject | None = None) -> list[Fitter]:
        """The fitters of all who are present, but one."""
        return [subject.fitter for subject in self.present if subject is not but]

    def shapes(self) -> dict[int, Array]:
        """The shape of everybody who was tracked, by id."""
        return dict(self._past_shapes) | {subject.id: subject.state[POSE_SIZE:] for subject in self.present}

    def admit(self, fitter: Fitter, state: Array, time_s: float) -> Subject:
        """Track someone just found: under their old id and with their old shape, if they were lost a moment ago."""
        fitter.pose(state)
        nape = fitter.body.spheres[_NAPE, :3]
        for subject in list(self.present):
            is_astray = subject.doubt.refutations > 0 or subject.quality.fit < FIT.good_fit
            is_doubted = subject.doubt.surprise > READING.usual_surprise
            reach_m = IDS.same_place_m if is_astray else IDS.same_neck_m * is_doubted
            if math.dist(subject.spheres[_NAPE, :3], nape) < reach_m:
                self._dismiss(subject)  # this is who it was meant to be
        fitter.judge(state)
        learn_colours(fitter.evidence, fitter.picture, np.ones(6), fitter.palette)
        self._absent = [old for old in self._absent if time_s - old.time_s < IDS.memory_s]
        known = min(self._absent, key=lambda old: _unlikeness(old, fitter, state, time_s), default=None)
        if known is not None and _unlikeness(known, fitter, state, time_s) < math.inf:
            self._absent.remove(known)
            subject = known
            subject.fitter, subject.arrived_s = fitter, time_s
            subject.adopt(state, misjudged=abs(known.state[POSE_SIZE] - state[POSE_SIZE]) > SAME_STATURE)
            subject.restart(subject.state, time_s)
        else:
            given = self._best_given_shape(fitter, state)
            subject = Subject(self._next_id, fitter, state if given is None else given, time_s)
            subject.shape = subject.shape if given is None else None
            self._next_id += 1
        self._records[subject.id] = _Record(time_s, time_s, due_s=time_s + IDS.first_opinion_s)
        self.present = sorted([*self.present, subject], key=lambda each: each.id)
        return subject

    def _best_given_shape(self, fitter: Fitter, state: Array) -> Array | None:
        """`state` with the given shape that suits it best."""
        shapes = [shape for shape in self._given_shapes if abs(shape[0] - state[POSE_SIZE]) < SAME_STATURE]
        states = [np.concatenate([state[:POSE_SIZE], shape]) for shape in shapes]
        return min(states, key=lambda each: fitter.descend(each, POSE_SCOPE, DETECTION.completing_m), default=None)

    def needs_second_opinion(self, subject: Subject) -> bool:
        """Whether a person's fit is so much worse than usual that the whole pose may be wrong."""
        record, quality, time_s = self._records[subject.id], subject.quality, subject.time_s
        disagreement = 1 - quality.fit + min(quality.unexplained, 2 * IDS.sudden_disagreement)
        worse = disagreement > min(record.usual, IDS.most_usual) + IDS.sudden_disagreement
        record.usual += (disagreement - record.usual) * min(1.0, (time_s - record.time_s) / IDS.usual_time_s)
        record.time_s = time_s
        if not worse or time_s < record.due_s or quality.views < IDS.opinion_views:
            return False
        record.pause_s = (
            min(2 * record.pause_s, IDS.longest_pause_s) if time_s < record.due_s + 1.0 else IDS.first_pause_s
        )
        record.due_s = time_s + record.pause_s
        return True

    def dismiss_the_lost(self) -> bool:
        """Stop tracking those whom the masks no longer bear out. True if there were any."""
        lost = []
        for subject in self.present:
            record, quality = self._records[subject.id], subject.quality
            if quality.support > IDS.weak_support * quality.views:
                record.supported_s = subject.time_s
            unsupported = subject.time_s > record.supported_s + IDS.weak_for_s
            faded = (
                quality.fit < IDS.lost_fit
                or quality.views < min(IDS.lost_views, len(quality.overlaps) / 2)
                or unsupported
            )
            confirmed = (
                subject.time_s < subject.doubt.confirmed_s + READING.confirmed_for_s
                and quality.views > IDS.confirmed_views
            )
            patience = READING.most_refutations * (3 if quality.fit - quality.unexplained > READING.sound_fit else 1)
            if (faded and not confirmed) or subject.doubt.refutations >= patience:
                lost.append(subject)
        for subject in lost:
            self._dismiss(subject)
        return bool(lost)

    def dismiss_all(self) -> None:
        """Stop tracking everybody."""
        for subject in list(self.present):
            self._dismiss(subject)

    def _dismiss(self, subject: Subject) -> None:
        self.present.remove(subject)
        self._absent.append(subject)
        del self._records[subject.id]
        self._past_shapes[subject.id] = subject.state[POSE_SIZE:].copy()
        if len(self._past_shapes) > IDS.remembered_shapes:
            self._past_shapes.popitem(last=False)


def _unlikeness(old: Subject, fitter: Fitter, state: Array, time_s: float) -> float:
    """How unlike someone just found is to someone lost; infinite if they cannot be the same."""
    stature = abs(old.state[POSE_SIZE] - state[POSE_SIZE]) / SAME_STATURE
    colours = np.nan_to_num(colour_distance(old.fitter.palette, fitter.palette)) / IDS.same_colours
    has_stayed = (
        time_s - old.time_s < IDS.same_moment_s
        and math.dist(old.spheres[_NAPE, :3], fitter.body.spheres[_NAPE, :3]) < IDS.same_place_m
    )
    if max(stature, colours) > 1 and not has_stayed:
        return math.inf
    return float(stature + colours + IDS.unlikeness_per_m * np.linalg.norm(old.state[:2] - state[:2]))
