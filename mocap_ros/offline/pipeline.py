"""The offline shell: frames to silhouettes for each camera, then the hull, then the tracker."""

import logging
import math
from collections.abc import Callable, Generator, Iterator
from contextlib import closing

import cv2

from mocap_ros.errors import MocapError
from mocap_ros.formats._background import background_of
from mocap_ros.formats.recording import Recording
from mocap_ros.offline._read_ahead import side_by_side
from mocap_ros.settings import Settings
from mocap_ros.tracking.interface import Estimate, Observation, Tracker, View
from mocap_ros.vision.carving import Carver
from mocap_ros.vision.resolution import working_size
from mocap_ros.vision.silhouette import SilhouetteExtractor

_PIXELS_AHEAD, _MOST_SETS_AHEAD = 19_000_000, 30  # 4 bytes each; the cameras go on while the tracker searches
_log = logging.getLogger(__name__)


def track(
    recording: Recording,
    tracker: Tracker,
    watch: Callable[[Observation], None] | None = None,
    note: Callable[[Observation, Estimate], None] | None = None,
) -> Generator[Estimate, None, None]:
    """The tracker's estimate for each frame set of the recording.

    `watch` is shown each observation first, and `note` is shown it with its estimate.
    """
    tracker.check_moving(recording.rig.moving)
    if tracker.needs_images and recording.holds_masks:
        raise MocapError(
            "This method needs images, not masks. Give it videos without --masks, or use another --method."
        )
    with closing(observations(recording, tracker.settings, tracker.needs_masks, tracker.needs_hull)) as seen:
        for observation in seen:
            if watch:
                watch(observation)
            estimate = tracker.track(observation)
            if note:
                note(observation, estimate)
            yield estimate


def observations(
    recording: Recording, settings: Settings, masks: bool = True, hull: bool = True
) -> Generator[Observation, None, None]:
    """Each frame set at the working resolution, with its silhouettes and its hull if these are wanted."""
    cv2.setNumThreads(0)  # the cameras are the parallel work; OpenCV's pool would only spin against them
    carver = Carver(recording.rig, settings.carver) if hull else None
    cameras = [_views(recording, index, settings, masks or hull) for index in range(len(recording.rig.cameras))]
    rig = recording.rig
    pixels = sum(math.prod(working_size(each, rig.volume, settings, each.name in rig.moving)) for each in rig.cameras)
    with closing(side_by_side(cameras, min(_PIXELS_AHEAD // pixels, _MOST_SETS_AHEAD))) as frame_sets:
        for frame_set in frame_sets:
            times_s = [timed[0] for timed in frame_set if timed]
            if times_s:
                views = tuple(timed[1] if timed else None for timed in frame_set)
                if carver and recording.rig.moving:
                    carver.follow([view.camera if view else None for view in views], bool(settings.input.volume_m))
                carved = carver.carve([view.mask if view else None for view in views]) if carver else None
                yield Observation(times_s[0], views, carved)


def _views(recording: Recording, index: int, settings: Settings, masks: bool) -> Iterator[tuple[float, View] | None]:
    """One camera's time and view in each frame set. A camera that moves has no background, and so gives no mask."""
    moves = recording.rig.names[index] in recording.rig.moving
    size = working_size(recording.rig.cameras[index], recording.rig.volume, settings, moves)
    camera = recording.rig.cameras[index].resized(size)
    extractor, warned = None, False
    if masks and not recording.holds_masks and not moves:
        extractor = SilhouetteExtractor(settings.silhouette)
        extractor.learn(background_of(recording, index, size))
    for frame in recording.frames(index, size):
        if frame and frame.camera:
            camera = frame.camera.resized(size)
        if frame is None:
            yield None
        elif recording.holds_masks:
            yield frame.time_s, View(camera, frame.pixels)
        else:
            mask = extractor.extract(frame.pixels, frame.time_s) if extractor else None
            if extractor and mask is None and not warned:
                warned = True
                _log.warning(
                    "%s does not show its background at %.2f s: it is covered, blinded or turned, and is left out "
                    "whenever that is so.",
                    camera.name,
                    frame.time_s,
                )
            yield frame.time_s, View(camera, mask, frame.pixels)
