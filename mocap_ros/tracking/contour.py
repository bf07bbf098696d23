"""The default tracker: bodies fitted to the contours of the silhouettes."""

import math
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from mocap_ros.arrays import Array
from mocap_ros.body._shape_file import encode_shapes, read_shapes
from mocap_ros.body.posing import state_from_joints
from mocap_ros.body.template import MODEL, stature_of
from mocap_ros.errors import MocapError
from mocap_ros.rig.rig import Rig
from mocap_ros.settings import Settings
from mocap_ros.tracking._cameras.room import Room
from mocap_ros.tracking._cameras.views import usable
from mocap_ros.tracking._fit.fitter import BUILD_SCOPE, Fitter
from mocap_ros.tracking._guidance.arrivals import Arrivals
from mocap_ros.tracking._guidance.availability import network_for, note_masks_only
from mocap_ros.tracking._guidance.guide import Guide
from mocap_ros.tracking._guidance.masks import Views
from mocap_ros.tracking._people.detection import WEIGHTS, Newcomers
from mocap_ros.tracking._people.first_pose import find_first_pose
from mocap_ros.tracking._people.identities import Roster
from mocap_ros.tracking._person.subject import Subject
from mocap_ros.tracking._refine.journal import Journal
from mocap_ros.tracking._tuning import DETECTION, FIT, MOTION, READING, RECOVERY
from mocap_ros.tracking._warm_up import rehearse
from mocap_ros.tracking.interface import Estimate, Observation, Tracker, View


class ContourTracker(Tracker):
    """Finds people, measures their shape, and follows them."""

    needs_hull = False  # it carves a coarse one itself, and only when it looks for someone
    follows_cameras = True

    def __init__(self, rig: Rig, settings: Settings, start: Array | None = None) -> None:
        super().__init__(rig, settings, start)
        if len(rig.cameras) < 2 and network_for(settings) is None:
            raise MocapError(
                "Without its pose network the contour tracker needs at least two cameras. Run `mocap-ros models` and "
                "leave network.enabled on, or use --method photometric."
            )
        shape_file = settings.contour.shape_file
        self._room = Room(rig.names)
        self._newcomers = Newcomers(rig, self._room, keeps_volume=bool(settings.input.volume_m))
        self._roster = Roster(read_shapes(Path(shape_file).expanduser()) if shape_file else [])
        self._time_s = -math.inf
        self._awaiting_start = start is not None
        self._journal: Journal | None = None
        self._guide: Guide | None = None
        self._arrivals = Arrivals(self._room, self._roster)
        self._has_tried_network, self._images_s = False, -math.inf
        self._views: Views = ()

    def track(self, observation: Observation) -> Estimate:
        time_s, room, roster = observation.time_s, self._room, self._roster
        step_s = time_s - self._time_s
        if not 0 <= step_s <= MOTION.longest_gap_s:
            self.reset()
        self._time_s, step_s = time_s, step_s if 0 <= step_s <= MOTION.longest_gap_s else 0.0
        given = [view and usable(view) for view in observation.views]
        if guide := self._guide_for(given, time_s):
            guide.take_answer(self.settings)

        for subject in roster.present:
            subject.predict(time_s, room)
        views = self._follow(roster.present, given, guide)
        if guide:
            views = self._arrivals.admit(guide, given, views, time_s, self.settings)
            if shown := [] if self._arrivals.is_busy else guide.consult(roster.present, time_s, step_s, self.settings):
                views = self._follow(shown, given, guide)
        if roster.dismiss_the_lost():
            self._newcomers.reset()
            if guide:
                guide.schedule.hurry()
        self._take_start(views)
        if not guide:
            self._admit_from_masks(views)
        good = [subject.quality for subject in roster.present if subject.quality.fit > FIT.good_fit]
        room.advance(views, good, min(step_s, MOTION.longest_prediction_s), is_learning=guide is not None)

        self._views, people = views, tuple(subject.person() for subject in roster.present)
        trust = dict(zip(self.rig.names, room.trust.tolist(), strict=True))
        if self._journal:
            self._journal.add(time_s, trust, roster.present)
        alignments = dict(zip(self.rig.names, room.alignment.values.copy(), strict=True))
        return Estimate(time_s, people, camera_trust=trust, camera_alignment=alignments)

    def corrected_masks(self) -> list[Array | None]:
        """The last frame's masks as they were fitted to. 128 marks what may hide a person; None a distrusted camera."""
        return self._room.masks_for(self._views, [subject.state[:3] for subject in self._roster.present])

    def _follow(self, subjects: Sequence[Subject], views: Views, guide: Guide | None) -> Views:
        """Fit these people to this frame. Returns the views as they were used."""
        roster = self._roster
        if guide:
            bodies = [subject.spheres for subject in roster.present]
            views = guide.masks.correct(views, self._time_s, bodies, self.settings.silhouette)
        if not self.settings.contour.colour:
            views = [view and View(view.camera, view.mask) for view in views]
        self._room.prepare(views)
        for subject in subjects:
            subject.follow(views, self._room, [other.as_other for other in roster.fitters(but=subject)])
            if not guide and roster.needs_second_opinion(subject):
                self._reconsider(subject, views)
        return views

    def _guide_for(self, views: Views, time_s: float) -> Guide | None:
        """The network's help, if there are models, and two cameras give images or did a moment ago."""
        if sum(view is not None and view.image is not None for view in views) >= min(2, len(views)):
            self._images_s = time_s
        if abs(time_s - self._images_s) < READING.images_awaited_s:
            return self._load_guide()
        if self.settings.network.enabled and any(views) and not any(view and view.image is not None for view in views):
            if len(views) == 1:
                raise MocapError("With one camera the contour tracker needs images, not masks. Give it the video.")
            note_masks_only()
        return None

    def _load_guide(self) -> Guide | None:
        if not self._has_tried_network:
            self._has_tried_network, network = True, network_for(self.settings)
            self._guide = Guide(network, self.rig.names) if network else None
        if self._guide:
            self._guide.is_live = self._guide.masks.is_hurried = self.is_live
        return self._guide

    def _take_start(self, views: Views) -> None:
        roster = self._roster
        if (
            self.start is not None
            and self._awaiting_start
            and sum(map(bool, self._room.trusted(views))) >= min(2, len(views))
        ):
            self._awaiting_start = False
            fitter, state = Fitter(MODEL, WEIGHTS, len(views)), state_from_joints(self.start)
            self._room.look(fitter, views, state[:3], stature_of(state))
            fitter.descend(state, BUILD_SCOPE, DETECTION.completing_m)
            roster.admit(fitter, state, self._time_s)

    def _admit_from_masks(self, views: Views) -> None:
        roster = self._roster
        if len(roster.present) < self.settings.contour.max_people:
            for fitter, state in self._newcomers.find(views, roster.fitters(), self._time_s):
                roster.admit(fitter, state, self._time_s)
                if len(roster.present) >= self.settings.contour.max_people:
                    break

    def _reconsider(self, subject: Subject, views: Views) -> None:
        """Look at a badly fitted person as if for the first time, and keep the better of the two poses."""
        fitter, others = subject.fitter, [other.body.spheres for other in self._roster.fitters(but=subject)]
        sightings = self._newcomers.lookout.sightings(self._room.trusted(views), others, tolerant=len(views) > 4)
        sighting = next((s for s in sightings if np.linalg.norm(s.place - subject.state[:2]) < RECOVERY.nearby_m), None)
        with fitter.without_prediction(colours=False):
            found = find_first_pose(fitter, sighting) if sighting else None
            cost = fitter.judge(subject.state)
        if found and found[1] < cost - fitter.scaled(RECOVERY.restart_margin):
            subject.adopt(
                found[0], misjudged=abs(stature_of(found[0]) / stature_of(subject.state) - 1) > RECOVERY.other_stature
            )
            subject.restart(subject.state, self._time_s)

    def reset(self) -> None:
        self._roster.dismiss_all()
        self._newcomers.reset()
        self._arrivals.reset()
        self._time_s = -math.inf
        if self._guide:
            self._guide.reset()

    def warm_up(self) -> None:
        self._newcomers.lookout.warm_up()
        rehearse()
        if guide := self._load_guide():
            guide.warm_up()

    def prepare_refinement(self) -> None:
        self._journal = Journal()

    def refine(self) -> Iterator[Estimate]:
        from mocap_ros.tracking._refine.refiner import Refiner  # SciPy's import would delay every start

        if self._journal is None:
            raise MocapError("There is nothing to refine. Call prepare_refinement() before the first frame.")
        return Refiner(self._journal, self._room.alignment).run()

    def artefacts(self) -> dict[str, bytes]:
        shapes = self._journal.shapes if self._journal else self._roster.shapes()
        return {"shapes.json": encode_shapes(shapes)} if shapes else {}
