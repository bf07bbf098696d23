"""The pose network, its model files, and what its lessons do to masks."""

import os
import shutil
import subprocess
import sys
import zipfile

import cv2
import numpy as np
import pytest
from tracking.tracked_scenes import filmed

from mocap_ros.cli import main
from mocap_ros.errors import MocapError
from mocap_ros.settings.silhouette import SilhouetteSettings
from mocap_ros.vision import _network
from mocap_ros.vision._colour_counts import add_up_votes, look_up_pixels
from mocap_ros.vision._correction import (
    UNDECIDED,
    Lesson,
    MaskCorrection,
    ThingColours,
    _copy_shifted,
    _leave_undecided,
    cells_of,
    grown,
    pixels_of,
    solid,
)
from mocap_ros.vision._models import fetch_models, models_folder, read_models
from mocap_ros.vision._network import BlazePose, Crop
from mocap_ros.vision.background import _most_agreed
from mocap_ros.vision.segmentation.scene import DETAIL, LUMA_VARIANCE, Scene
from mocap_ros.vision.silhouette import Part, SilhouetteExtractor

LANDMARKS, DETECTOR = "pose_landmark_full.tflite", "pose_detection.tflite"


@pytest.mark.parametrize("quarter_turns", [0, 1, 2])
def test_a_turned_crop_of_a_turned_picture_gives_the_joints_and_the_mask(network, quarter_turns):
    (_, observations, truth), (_, exact, _) = filmed(exact=False), filmed()
    view, mask = observations[12].views[0], exact[12].views[0].mask
    pixels, image = view.camera.project(truth.at(observations[12].time_s)[1])[3:], view.image
    for _ in range(quarter_turns):
        pixels = np.c_[pixels[:, 1], image.shape[1] - 1 - pixels[:, 0]]
        image, mask = (np.ascontiguousarray(np.rot90(each)) for each in (image, mask))
    hips, height = pixels[[6, 9]].mean(axis=0), np.ptp(pixels, axis=0).max()
    reading = network.read(image, Crop.around(hips, pixels[[0, 3]].mean(axis=0), 0.85 * height))
    found = reading.logits_in(image.shape[1::-1]) > 0
    assert reading.score > 0.5
    assert np.median(np.linalg.norm(reading.pixels[:12] - pixels, axis=1)) < 0.04 * height
    assert (found & (mask > 0)).sum() > 0.8 * (found | (mask > 0)).sum()


def test_the_detector_aims_at_the_hips_and_sees_nobody_in_an_empty_picture(network):
    _, observations, truth = filmed(exact=False)
    misses = [
        np.linalg.norm(np.subtract(crop[:2], view.camera.project(truth.at(0.0)[1][0]))) / crop.half_side
        for view in observations[0].views
        for crop in network.detect(view.image)[:1]
    ]
    assert len(misses) >= 2 and np.median(misses) < 0.15
    assert network.detect(np.full((240, 320, 3), 90, np.uint8)) == []


def test_missing_and_damaged_models_are_named_with_the_fix(network, tmp_path):
    with pytest.raises(MocapError, match=f"no models in {tmp_path}. Run `mocap-ros models --dir {tmp_path}`"):
        read_models(tmp_path)
    shutil.copy(models_folder() / DETECTOR, tmp_path)
    (tmp_path / LANDMARKS).write_bytes((models_folder() / LANDMARKS).read_bytes()[:-1] + b"x")
    with pytest.raises(MocapError, match=f"{LANDMARKS} is damaged"):
        read_models(tmp_path)


def test_a_task_bundle_serves_as_well_unless_it_holds_something_else(network, tmp_path):
    def pack(landmarks):
        with zipfile.ZipFile(tmp_path / "pose_landmarker_full.task", "w") as bundle:
            bundle.write(models_folder() / landmarks, "pose_landmarks_detector.tflite")
            bundle.write(models_folder() / DETECTOR, "pose_detector.tflite")

    pack(LANDMARKS)
    image, crop = filmed(exact=False)[1][0].views[0].image, Crop(160, 120, 110)
    assert np.array_equal(BlazePose(tmp_path).read(image, crop).pixels, network.read(image, crop).pixels)
    assert not fetch_models(tmp_path)
    pack(DETECTOR)
    with pytest.raises(MocapError, match="not BlazePose's"):
        BlazePose(tmp_path)
    (tmp_path / "pose_landmarker_full.task").write_bytes(b"PK half a download")
    with pytest.raises(MocapError, match=r"\.task is damaged"):
        read_models(tmp_path)


@pytest.mark.slow
def test_a_download_that_fails_leaves_nothing_and_the_next_replaces_a_damaged_file(network, tmp_path, capsys):
    (tmp_path / LANDMARKS).write_bytes(b"half of it")
    offline = os.environ | {"PIP_NO_INDEX": "1", "PIP_FIND_LINKS": str(tmp_path), "PIP_CONFIG_FILE": os.devnull}
    command = [sys.executable, "-m", "mocap_ros", "models", "--dir", tmp_path]
    done = subprocess.run(command, env=offline, capture_output=True, text=True)
    assert done.returncode == 2 and "Run this again when online" in done.stderr
    assert [path.name for path in tmp_path.iterdir()] == [LANDMARKS]
    assert main(["models", "--dir", str(tmp_path)]) == 0
    assert read_models(tmp_path) == read_models(models_folder())
    assert "network.models" in capsys.readouterr().out


class Room:
    """A textured wall, on which boxes stand for a person and for things."""

    PERSON = (slice(40, 200), slice(100, 150))

    def __init__(self, person_in_background=False):
        noise = np.random.default_rng(0).normal(0, 12, (60, 80, 1))
        self.wall = cv2.resize((noise + np.array([120, 130, 125])).astype(np.uint8), (320, 240))
        self.settings, self.correction = SilhouetteSettings(), MaskCorrection(ThingColours())
        self.extractor, self.time_s = SilhouetteExtractor(self.settings), 0.0
        self.extractor.learn([self.picture() if person_in_background else self.wall])

    def picture(self, thing=None, person=PERSON):
        image = self.wall.copy()
        image[person] = (170, 60, 40)
        if thing:
            image[thing] = (20, 110, 230)
        return image

    def show(self, thing=None, person=PERSON, teach=False):
        self.time_s += 0.3
        image, cells = self.picture(thing, person), np.zeros((240, 320), np.uint8)
        mask = self.correction.foreground(image, self.extractor.extract(image, self.time_s), self.time_s, self.settings)
        corrected, cells[person] = self.correction.without_things(image, mask), 1
        if teach:
            body, near = cells_of(cells), grown(cells_of(cells), 2)
            self.correction.learn(
                Lesson(self.time_s, image, mask, body, body, 0 * body, 0 * body, 0 * body, 1 - near, near, 1 - near),
                self.settings,
            )
        return corrected


def test_a_mask_that_is_right_is_passed_on_untouched():
    room = Room()
    masks = [room.show(teach=True) for _ in range(3)]
    assert not room.correction.has_own_background
    assert np.array_equal(masks[-1], masks[0])


def test_moved_furniture_becomes_background_and_a_person_before_it_does_not():
    room, chair = Room(), (slice(120, 200), slice(160, 220))
    assert (room.show(chair, teach=True)[chair] == 255).mean() > 0.95
    room.show(chair, teach=True)
    assert (room.show(chair)[chair] == 0).mean() > 0.95
    before = (slice(40, 118), slice(160, 220))
    assert (room.show(chair, person=before)[before] == 255).mean() > 0.95


def test_a_thing_that_moves_is_undecided_wherever_it_goes():
    room = Room()
    for top in (20, 80):
        room.show((slice(top, top + 40), slice(160, 220)), teach=True)
    mask = room.show(elsewhere := (slice(150, 190), slice(30, 90)))
    assert (mask[elsewhere] == UNDECIDED).mean() > 0.95
    assert (mask[Room.PERSON] == 255).mean() > 0.95
    assert not room.correction.has_own_background


def test_a_person_who_stood_in_the_background_is_taken_out_of_it():
    room = Room(person_in_background=True)
    assert not room.show(teach=True).any()
    mask = room.show()
    assert (mask[Room.PERSON] == 255).mean() > 0.95
    assert (mask == 255).sum() < 1.1 * mask[Room.PERSON].size


def test_where_somebody_only_had_the_rooms_colours_the_cameras_own_mask_counts_again():
    room, elsewhere = Room(), (slice(40, 200), slice(220, 270))
    room.picture, picture = lambda thing, person: room.wall.copy(), room.picture
    room.show(teach=True)
    assert room.correction._own_part.cells[25:95, 55:70].all()
    room.picture = picture
    room.show(person=elsewhere, teach=True)
    assert not room.correction._own_part.cells.any()


def test_a_guess_of_the_room_ends_where_the_network_denies_the_fit_twice():
    room, table = Room(), (slice(160, 200), slice(100, 150))
    image, (body, covered) = room.picture(table), np.zeros((2, 120, 160), np.uint8)
    body[20:80, 50:75] = covered[20:100, 50:75] = 1
    anybody, shares = grown(covered, 2), []
    for time_s in (0.0, 0.1, 0.2):
        mask = room.correction.foreground(image, None, time_s, room.settings)
        shares.append(mask is not None and (mask[170:200, 100:150] > 0).mean())
        maps = body, body, 0 * body, 0 * body, 0 * body, 1 - anybody, anybody, 1 - grown(body, 2)
        room.correction.learn(Lesson(time_s, image, mask, *maps), room.settings)
    assert shares[1] > 0.9 and shares[2] < 0.05


def test_an_amended_mask_is_the_extractors_own_in_the_part_and_the_given_one_elsewhere():
    room, cells = Room(), np.zeros((120, 160), np.uint8)
    cells[30:70, 40:90] = 1
    given, image = np.zeros((240, 320), np.uint8), room.picture()
    given[100:, 160:] = 255
    whole, amended = (
        Room().extractor.extract(image, 0.0),
        room.extractor.amend(given, image, 0.0, Part(cells, (240, 320))),
    )
    assert whole[60:140, 80:180].any()
    assert np.array_equal(amended, np.where(pixels_of(cells, given.shape), whole, given))


@pytest.mark.parametrize("seed", range(6))
def test_the_kernels_that_mark_things_against_opencv(seed):
    random = np.random.default_rng(seed)
    height, width = random.integers(20, 60, 2)
    image, table = random.integers(0, 256, (height, width, 3), np.uint8), random.integers(1, 3, 32**3, np.uint8)
    beside, cells = (random.random((2, height // 2, width // 2)) < [[[0.8]], [[0.0]]]).astype(np.uint8)
    mask = np.uint8(255) * (cv2.blur(random.random((height, width)), (9, 9)) > 0.47)
    right, down = random.integers(-4, 5, 2) * (1 if seed else 20)
    shifted = cv2.warpAffine(beside, np.array([[1.0, 0, right], [0, 1, down]]), beside.shape[::-1])
    _copy_shifted(beside, right, down, cells)
    assert np.array_equal(cells, shifted)
    add_up_votes(image, mask, table, cells)
    assert np.array_equal(cells, cells_of(mask) & (cells_of(look_up_pixels(image, table)) + shifted >= 2))
    expected = mask.copy()
    expected[: height // 2 * 2, : width // 2 * 2][grown(solid(cells), 1).repeat(2, 0).repeat(2, 1) > 0] &= UNDECIDED
    _leave_undecided(cells, mask)
    assert np.array_equal(mask, expected)


def test_the_smaller_mask_changes_no_keypoint_and_hardly_the_outline(network, monkeypatch):
    image, crop = filmed(exact=False)[1][0].views[0].image, Crop(160, 120, 110)
    monkeypatch.setattr(_network, "_with_smaller_mask", lambda model: (model, 256))
    ours, makers = network.read(image, crop), BlazePose(models_folder()).read(image, crop)
    first, second = (reading.logits_in((320, 240)) > 0 for reading in (ours, makers))
    assert len(ours.logits) == 128 and np.array_equal(ours.pixels, makers.pixels)
    assert (first & second).sum() > 0.9 * (first | second).sum()


def test_repainting_every_cell_gives_the_planes_that_learning_does():
    first, second = np.random.default_rng(0).integers(0, 240, (2, 64, 96, 3), dtype=np.uint8)
    scene, learned = Scene.from_images([first]), Scene.from_images([second])
    scene.repaint(second, np.ones((32, 48), np.uint8), (0.0, 0.0))
    difference = np.abs(scene.planes.astype(int) - learned.planes)
    assert difference[:LUMA_VARIANCE].max() <= 1 and difference[DETAIL:].max() <= 1
    assert difference.max() <= 2


def test_weighted_medians_against_sorting():
    random = np.random.default_rng(0)
    values, weights = random.integers(0, 256, (9, 1500, 3), dtype=np.uint8), random.random((9, 1500), np.float32)
    order = values.argsort(axis=0)
    below = np.take_along_axis(np.broadcast_to(weights[..., None], values.shape), order, axis=0).cumsum(axis=0)
    expected = np.take_along_axis(np.sort(values, axis=0), (below > below[-1] / 2).argmax(axis=0)[None], axis=0)[0]
    assert (_most_agreed(values, weights) == expected).mean() > 0.999
