"""Every camera's masks, as the network's lessons have corrected them, or made them where the camera moves."""

import logging
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mocap_ros._threads import share_out
from mocap_ros.arrays import Array
from mocap_ros.body.skeleton import SPHERE
from mocap_ros.rig.camera import MAX_IMAGE_SIDE_PX, Camera
from mocap_ros.settings.silhouette import SilhouetteSettings
from mocap_ros.tracking._guidance.bodies import covered_cells
from mocap_ros.tracking._tuning import LESSONS
from mocap_ros.tracking.interface import View
from mocap_ros.vision._colour_mask import ColourMask
from mocap_ros.vision._correction import Lesson, MaskCorrection, ThingColours

Views = Sequence[View | None]
_BELLY = SPHERE["left_flank"]
_log = logging.getLogger(__name__)


class _CameraMasks:
    def __init__(self, name: str, things: ThingColours) -> None:
        self.name, self.correction, self.by_colour = name, MaskCorrection(things), ColourMask()
        self.camera: Camera | None = None
        self.is_moving = False
        self.better_mask: Lesson | None = None  # the last lesson, if it found our mask far off
        self.taught: tuple[float, Array] | None = None  # when the last lesson was, and where its person

    def corrected(
        self, view: View, image: Array, time_s: float, bodies: Sequence[Array], settings: SilhouetteSettings
    ) -> tuple[View, View]:
        """The view with all that differs from the background, and with people alone."""
        self.is_moving = view.mask is None and (self.is_moving or view.camera.has_moved_from(self.camera))
        self.camera = view.camera
        if self.is_moving:
            return view, replace(
                view, mask=self.by_colour.extract(image, covered_cells(view.camera, bodies, LESSONS.expected_m))
            )
        mask = self.correction.foreground(image, view.mask, time_s, settings)
        if mask is None:
            return view, view
        moved_px = self._moved_px(view.camera, time_s, bodies) if self.correction.has_things_beside else None
        people = self.correction.without_things(image, mask, moved_px)
        foreground = view if mask is view.mask else replace(view, mask=mask)
        return foreground, foreground if people is mask else replace(view, mask=people)

    def _moved_px(self, camera: Camera, time_s: float, bodies: Sequence[Array]) -> Array | None:
        """How far the person of the last lesson has moved in the picture, if that was a moment ago."""
        if not (self.taught and bodies and 0 <= time_s - self.taught[0] < LESSONS.carried_s):
            return None
        then = self.taught[1]
        now = min((spheres[_BELLY, :3] for spheres in bodies), key=lambda place: np.abs(place - then).max())
        moved_px = np.subtract(*camera.project(np.array([now, then])))
        return moved_px if abs(moved_px.sum()) < MAX_IMAGE_SIDE_PX else None


class Masks:
    """`foreground` holds the last views that were corrected, before any colour was ruled out."""

    def __init__(self, names: Sequence[str]) -> None:
        self.things = ThingColours()
        self.is_hurried = False  # then cameras are corrected side by side, which takes more CPU time
        self._cameras = [_CameraMasks(name, self.things) for name in names]
        self.foreground: list[View | None] = [None] * len(names)
        self._given: list[View | None] = [None] * len(names)
        self._corrected: list[View | None] = [None] * len(names)

    @property
    def may_miss_people(self) -> bool:
        """Whether somebody could come without showing in the masks, as in a room that is in use."""
        return any(camera.is_moving or camera.correction.has_own_background for camera in self._cameras)

    def is_moving(self, c: int) -> bool:
        """Whether a camera's masks come from colour alone."""
        return self._cameras[c].is_moving

    def correct(self, views: Views, time_s: float, bodies: Sequence[Array], settings: SilhouetteSettings) -> Views:
        """The views with masks that know what a person is. `bodies` are the spheres of those who are expected.

        A view that is given again is corrected again only if its camera has had a lesson since.
        """

        def correct_one(c: int) -> None:
            view, camera = views[c], self._cameras[c]
            if view is None or view.image is None:
                is_wrong = camera.correction.has_own_background or self.things.table is not None
                self.foreground[c] = self._corrected[c] = None if is_wrong else view
            elif view is not self._given[c]:
                self.foreground[c], self._corrected[c] = camera.corrected(view, view.image, time_s, bodies, settings)
                lesson, corrected = camera.better_mask, self._corrected[c]
                if lesson and lesson.time_s == time_s and corrected and corrected.mask is not None:
                    self._corrected[c] = replace(corrected, mask=lesson.redrawn(corrected.mask))

        if self.is_hurried and self.may_miss_people:
            share_out(correct_one, range(len(views)))
        else:
            for c in range(len(views)):
                correct_one(c)
        self._given = list(views)
        return list(self._corrected)

    def learn(self, c: int, lesson: Lesson, spheres: Array, settings: SilhouetteSettings) -> float:
        """Take in a lesson on the person with these spheres. Returns how wrong its mask was, as a share of them."""
        camera, self._given[c] = self._cameras[c], None
        camera.taught = lesson.time_s, spheres[_BELLY, :3].copy()
        if lesson.mask is None:
            camera.by_colour.learn(lesson)
        if camera.is_moving:
            camera.better_mask = lesson
            return 0.0
        had_own = camera.correction.has_own_background
        error = camera.correction.learn(lesson, settings)
        # A single camera takes its depth from the feet, so even a thin shadow there is a gross error.
        camera.better_mask = lesson if error > LESSONS.gross_error or len(self._cameras) == 1 else None
        if camera.correction.has_own_background and not had_own:
            _log.info("Learning what is room and what is a person in '%s'.", camera.name)
        return error
