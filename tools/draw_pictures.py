"""Redraw docs/images/tracking.gif and scenes.jpg from the virtual rig and the default tracker."""

from dataclasses import replace
from pathlib import Path

import cv2
import numpy as np
from PIL import Image

from mocap_ros.evaluation.overlay import draw_label, draw_people
from mocap_ros.methods.registry import tracker_class
from mocap_ros.offline import pipeline
from mocap_ros.settings import Settings
from mocap_ros.simulation.scene import Scene
from mocap_ros.simulation.virtual_rig import VirtualRig
from mocap_ros.vision.resolution import shrink

IMAGES = Path(__file__).parent.parent / "docs" / "images"
PANEL = (400, 300)
FRAME_STEP = 3
TRACKED = Scene(
    seed=5, duration_s=6, people=2, motion=("sit", "walk"), start_pose=False, props=("table", "chair", "ball")
)
GALLERY = (
    (Scene(), 85),
    (Scene(seed=1, people=4, motion="walk", props=("table", "ball", "chair")), 150),
    (Scene(seed=2, motion="sit", start_pose=False, fisheye=True), 75),
    (Scene(seed=3, stature_m=1.1, motion="jog"), 130),
    (Scene(seed=4, build=1, looseness=1, motion="squat", facing_deg=80), 72),
    (Scene(seed=8, people=2, motion=("arms", "walk")), 118),
)


def tiled(pictures, columns):
    return np.vstack([np.hstack(pictures[first : first + columns]) for first in range(0, len(pictures), columns)])


def floor_grid(camera):
    canvas = np.full((*camera.size[::-1], 3), (46, 38, 34), np.uint8)
    ticks = np.linspace(-1.5, 1.5, 7)
    points = np.stack(np.meshgrid(ticks, ticks, [0.0]), axis=-1)[:, :, 0]
    lines = np.round(16 * camera.project(np.concatenate([points, points.swapaxes(0, 1)]))).astype(np.int32)
    return cv2.polylines(canvas, list(lines), False, (96, 84, 78), 1, cv2.LINE_AA, 4)


def tracking_frames():
    # The tracker sees noisy frames. The animation shows them without the noise, which no GIF compresses.
    virtual, clean = VirtualRig(TRACKED), VirtualRig(replace(TRACKED, noise=0))
    tracker = tracker_class("contour")(virtual.rig, Settings())
    front, side = virtual.rig.cameras[0], virtual.rig.cameras[3].resized(PANEL)
    for frame, observation in enumerate(pipeline.observations(virtual, Settings(), masks=False, hull=False)):
        people = tracker.track(observation).people
        views = tracker._guide.masks._corrected
        if frame % FRAME_STEP == 0 and all(view.mask is not None for view in views):
            masks = [shrink(view.mask, (PANEL[0] // 2, PANEL[1] // 2)) for view in views]
            masks = [np.pad(mask[1:-1, 1:-1], 1, constant_values=70) for mask in masks]
            panels = {
                "camera 1 of 4": draw_people(shrink(clean.render(0, frame)[0], PANEL), front, people),
                "silhouettes, with no empty scene": cv2.cvtColor(tiled(masks, 2), cv2.COLOR_GRAY2BGR),
                "3D skeleton": draw_people(floor_grid(side), side, people)[:, 50:-50].copy(),
            }
            for title, panel in panels.items():
                draw_label(panel, title, (8, 16))
            yield np.hstack(list(panels.values()))[..., ::-1]


def main():
    gallery = [shrink(VirtualRig(scene).render(0, frame)[0], PANEL) for scene, frame in GALLERY]
    cv2.imwrite(str(IMAGES / "scenes.jpg"), tiled(gallery, 3), [cv2.IMWRITE_JPEG_QUALITY, 85])

    frames = list(tracking_frames())
    palette = Image.fromarray(np.vstack(frames[::8])).quantize(200, Image.Quantize.MAXCOVERAGE, kmeans=2)
    first, *rest = (Image.fromarray(frame).quantize(palette=palette, dither=Image.Dither.NONE) for frame in frames)
    duration_ms = 1000 * FRAME_STEP / TRACKED.frame_rate_hz
    first.save(IMAGES / "tracking.gif", save_all=True, append_images=rest, duration=duration_ms, loop=0, optimize=True)


if __name__ == "__main__":
    main()
