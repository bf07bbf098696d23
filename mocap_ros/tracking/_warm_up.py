"""A call to every kernel of the default tracker, on made-up evidence, so that none is compiled on a live frame."""

import numpy as np

from mocap_ros.body.skeleton import LIMB_COUNT
from mocap_ros.body.template import MEAN_STATURE_M, MODEL, rest_state
from mocap_ros.rig.camera import Camera
from mocap_ros.tracking._cameras.room import Room
from mocap_ros.tracking._evidence.colour import learn_colours
from mocap_ros.tracking._fit.fitter import Fitter
from mocap_ros.tracking._fit.problem import Weights
from mocap_ros.tracking._person.recovery import search_limb
from mocap_ros.tracking._person.subject import Subject
from mocap_ros.tracking.interface import View


def rehearse() -> None:
    """Follow a body for one frame in a picture that is all foreground."""
    camera = Camera(
        "rehearsal", (64, 64), np.array([[60, 0, 32], [0, 60, 32], [0, 0, 1]]), translation=np.array([0, 0, 3])
    )
    views = [View(camera, np.full((64, 64), 255, np.uint8), np.zeros((64, 64, 3), np.uint8))]
    room, fitter, state = Room([camera.name]), Fitter(MODEL, Weights(), 1), rest_state()
    room.prepare(views)
    room.look(fitter, views, state[:3], MEAN_STATURE_M)
    subject = Subject(1, fitter, state, 0.0)
    subject.predict(0.01, room)
    subject.follow(views, room, [fitter.as_other])
    subject.person()
    for limb in range(LIMB_COUNT):
        search_limb(fitter, state, 0.0, limb)
    learn_colours(fitter.evidence, fitter.picture, subject.quality.chain_fits, fitter.palette)
    room.alignment.measure(fitter, subject.sphere_velocities)
    subject.quality.hidden[:] = True
    room.note_hidden(fitter, subject.quality)
    room.advance(views, [subject.quality], 0.01)
    camera.project(state[:3])
