from dataclasses import replace
from itertools import islice

import cv2
import numpy as np
import pytest
from vision.pictures import SIZE, blotches, figure, film, iou, room, shadow

from mocap_ros.errors import MocapError
from mocap_ros.formats.video import open_footage
from mocap_ros.settings.silhouette import SilhouetteSettings
from mocap_ros.vision.background import without_movers
from mocap_ros.vision.silhouette import SilhouetteExtractor

DEFAULTS = SilhouetteSettings()
EMPTY = [film(1000 + i) for i in range(6)]
PERSON = figure()


def taught(pictures=EMPTY, **changes):
    extractor = SilhouetteExtractor(replace(DEFAULTS, **changes))
    extractor.learn(pictures)
    return extractor


def last_mask(extractor, images, start_s=0.0, step_s=1 / 30):
    return [extractor.extract(image, start_s + i * step_s) for i, image in enumerate(images)][-1]


def test_an_empty_room_gives_an_empty_mask_of_the_images_size():
    mask = taught().extract(film(0), 0.0)
    assert mask.shape == SIZE[::-1] and mask.dtype == np.uint8 and mask.flags.c_contiguous and not mask.any()


@pytest.mark.parametrize("colour", [(150, 60, 40), (10, 10, 10), (250, 250, 250), (100, 150, 110)])
def test_the_outline_is_unbiased_at_any_contrast(colour):
    mask = taught().extract(film(0, PERSON, colour), 0.0)
    perimeter = np.hypot(*np.gradient(PERSON)).sum()
    assert set(np.unique(mask)) == {0, 255}
    assert iou(mask, PERSON) > 0.96
    assert abs((mask > 0).sum() - PERSON.sum()) / perimeter < 0.2


def test_a_thin_arm_and_the_gap_beside_the_trunk_survive_but_specks_and_pinholes_do_not():
    coverage = PERSON.copy()
    coverage[90:94, 148:152], coverage[150:155, 40:45] = 0, 1
    mask = taught().extract(film(0, coverage), 0.0)
    assert mask[36, 87] and mask[48, 111] and not mask[90, 178]
    assert mask[90:94, 148:152].all() and not mask[140:165, 30:55].any()


@pytest.mark.parametrize("softness", [5.0, 0.7])
def test_a_shadow_is_background_unless_rejection_is_off(softness):
    images = [film(i, PERSON, shade=shadow(softness=softness)) for i in range(10)]
    assert iou(last_mask(taught(), images), PERSON) > 0.95
    assert iou(last_mask(taught(shadow_depth=0.0), images), PERSON) < 0.8


def test_the_tint_of_shadows_under_lamps_of_two_colours_is_learned():
    tinted = shadow(depth=np.array([0.28, 0.38, 0.43]))
    assert iou(last_mask(taught(), [film(i, PERSON, shade=tinted) for i in range(30)]), PERSON) > 0.95


def test_clothes_of_a_shadows_colour_are_kept():
    clothes = np.array([170, 175, 165]) * (0.7 + 0.07 * blotches(2, 1.5)[..., None])
    mask = last_mask(taught(), [film(i, PERSON, clothes) for i in range(10)])
    assert iou(mask[:88], PERSON[:88]) > 0.93


RAMP = np.linspace(0.5, 1.25, SIZE[0])[None, :, None]


@pytest.mark.parametrize("light", [0.4, 1.35, np.array([0.7, 1.0, 1.25]), RAMP], ids=["dim", "bright", "warm", "lamp"])
def test_a_sudden_change_of_light_and_its_end_are_followed_at_once(light):
    extractor = taught()
    for index, now in enumerate([1.0, light, light, 1.0]):
        assert iou(extractor.extract(film(index, PERSON, light=now), index / 30), PERSON) > 0.94, index


@pytest.mark.parametrize(
    "useless",
    [
        np.zeros_like(EMPTY[0]),
        np.full_like(EMPTY[0], 255),
        film(0, scene=np.full(EMPTY[0].shape, 120.0)),
        film(0, scene=np.full(EMPTY[0].shape, 30.0) + 8 * blotches(3, 20)[..., None], noise=6),
        np.roll(EMPTY[0], (45, 70), (0, 1)),
    ],
    ids=["black", "blinded", "grey", "covered", "turned"],
)
def test_a_minute_of_useless_images_gives_no_masks_and_leaves_no_trace(useless):
    disturbed, calm = taught(), taught()
    for extractor in (disturbed, calm):
        extractor.extract(film(0, PERSON), 0.0)
    assert all(disturbed.extract(useless, float(second)) is None for second in range(1, 61))
    assert not disturbed.is_learning
    np.testing.assert_array_equal(disturbed.extract(film(1, PERSON), 60.1), calm.extract(film(1, PERSON), 0.1))


def test_a_person_who_stands_still_for_ten_minutes_is_not_absorbed_and_leaves_no_ghost():
    extractor, images = taught(), [film(i, PERSON, shade=shadow()) for i in range(5)]
    assert iou(last_mask(extractor, images * 120, step_s=1.0), PERSON) > 0.95
    assert not last_mask(extractor, EMPTY[:2], start_s=600).any()


def test_a_patch_of_sun_that_creeps_in_is_absorbed_only_because_of_adaptation():
    patch = cv2.rectangle(np.zeros(SIZE[::-1]), (200, 120), (240, 160), 1.0, -1)[..., None]
    images = [film(i, scene=room() + patch * np.array([0, 30, 50]) * i / 100) for i in range(100)]
    assert not last_mask(taught(), images, step_s=1.0).any()
    assert last_mask(taught(adaptation_s=86400.0), images, step_s=1.0)[125:155, 205:235].all()


def test_the_place_of_someone_who_was_in_the_background_is_not_a_person():
    mask = taught([film(i, figure(80)) for i in range(3)]).extract(film(9, figure(220)), 0.0)
    assert iou(mask, figure(220)) > 0.9


def test_a_flickering_screen_gets_thresholds_of_its_own():
    def with_screen(seed):
        image = film(seed)
        image[120:160, 30:80] = np.clip(np.random.default_rng(seed).normal(128, 22, 3), 0, 255)
        return image

    varied, still = taught([with_screen(i) for i in range(30)]), taught([with_screen(0)])
    assert sum(varied.extract(with_screen(100 + i), i / 30).any() for i in range(10)) == 0
    assert sum(still.extract(with_screen(100 + i), i / 30).any() for i in range(10)) >= 5


def test_a_live_run_learns_past_black_frames_and_a_passer_by():
    extractor = SilhouetteExtractor(DEFAULTS)
    images = [np.zeros_like(EMPTY[0])] * 30 + [film(i, figure(20 + 13 * i)) for i in range(20)]
    assert all(extractor.extract(image, i / 10) is None for i, image in enumerate(images))
    assert not extractor.is_learning
    assert iou(extractor.extract(film(0, PERSON), 5.0), PERSON) > 0.95
    extractor.relearn()
    assert extractor.extract(film(0), 5.1) is None and extractor.is_learning


def test_a_new_resolution_is_learned_afresh(caplog):
    extractor, smaller = taught(learning_s=0.1), EMPTY[0][:101, :77]
    assert extractor.extract(smaller, 0.0) is None and "77x101" in caplog.text
    assert last_mask(extractor, [smaller] * 6).shape == (101, 77)


def test_someone_who_lingers_for_most_of_a_recording_is_not_in_its_background():
    places = [150] * 14 + [40, 60, 85, 215, 240, 260]
    made = without_movers([film(i, figure(x), light=1 + 0.1 * (i % 3 - 1)) for i, x in enumerate(places)])
    assert np.abs(np.mean(made, axis=0) - room())[PERSON > 0.5].mean() < 4
    assert iou(taught(made).extract(film(0, PERSON), 0.0), PERSON) > 0.95


def test_masks_do_not_depend_on_the_clocks_origin_the_arrays_layout_or_a_warm_up():
    first, second = taught(adaptation_s=0.5), taught(adaptation_s=0.5)
    second.warm_up()
    for index in range(25):
        image = film(index, figure(100 + 4 * index), shade=shadow(100 + 4 * index))
        awkward = np.asfortranarray(image)
        awkward.flags.writeable = False
        np.testing.assert_array_equal(first.extract(image, index / 80), second.extract(awkward, 1.8e9 + index / 80))


def test_grey_images_are_segmented():
    def grey(image):
        return cv2.cvtColor(image, cv2.COLOR_BGR2GRAY)

    extractor = taught([grey(image) for image in EMPTY])
    assert iou(last_mask(extractor, [grey(film(i, PERSON, (25, 25, 25))) for i in range(5)]), PERSON) > 0.95


@pytest.mark.parametrize("shape", [(1, 1), (3, 70), (33, 31), (64, 64)])
def test_any_size_and_any_content_is_safe(shape):
    random = np.random.default_rng(0)
    background = np.full((*shape, 3), 100, np.uint8)
    extractor = taught([background], smallest_blob_px=0, largest_hole_px=0)
    for index in range(20):
        image = np.where(random.random((*shape, 1)) < index / 40, random.integers(0, 256, background.shape), background)
        mask = extractor.extract(image.astype(np.uint8), float(index))
        assert mask is None or (mask.shape == shape and set(np.unique(mask)) <= {0, 255})


@pytest.mark.parametrize("pictures", [[], [EMPTY[0], EMPTY[0][:50]], [EMPTY[0] / 255], [np.zeros((9, 9, 4), np.uint8)]])
def test_pictures_that_make_no_background_are_refused(pictures):
    with pytest.raises(MocapError):
        taught(pictures)


def test_a_saved_background_gives_the_same_masks_and_a_damaged_one_is_refused(tmp_path):
    path, original, loaded = tmp_path / "cam 1.background", taught(), SilhouetteExtractor(DEFAULTS)
    with pytest.raises(MocapError, match="no background"):
        loaded.save(path)
    original.save(path)
    loaded.load(path)
    whole = path.read_bytes()
    for damaged in (b"", b"text", whole[:-30], whole[:2000] + bytes(50) + whole[2050:]):
        path.write_bytes(damaged)
        with pytest.raises(MocapError, match="cam 1"):
            loaded.load(path)
    assert iou(mask := loaded.extract(film(0, PERSON), 0.0), PERSON) > 0.96
    assert (mask != original.extract(film(0, PERSON), 0.0)).sum() < 10


@pytest.mark.parametrize(
    ("take", "camera", "least"),
    [("walk4", "cam01", 0.975), ("box4", "cam03", 0.96), ("messy4", "cam01", 0.96), ("messy4", "cam02", 0.88)],
)
def test_rendered_takes_keep_their_overlap_with_the_exact_masks(shared, take, camera, least):
    folder = shared / "takes/rendered" / take
    extractor = taught([frame.pixels for frame in open_footage(folder / f"background/{camera}.mp4").frames()])
    video, exact = (open_footage(next((folder / kind).glob(f"{camera}.*"))) for kind in ("videos", "masks"))
    pairs = islice(zip(video.frames(), exact.frames(grey=True), strict=True), 150)
    assert np.mean([iou(extractor.extract(seen.pixels, seen.time_s), true.pixels) for seen, true in pairs]) > least


def in_a_hall(seed, coverages, light=1.0):
    """Four rooms in one image, which is large enough to be surveyed by samples."""
    return np.vstack(
        [np.hstack([film(4 * seed + i + j, coverages[i + j], light=light) for j in (0, 1)]) for i in (0, 2)]
    )


@pytest.mark.parametrize("frames_before", [1, 2, 3, 4])
@pytest.mark.parametrize("light", [1.0, 0.8])
def test_a_second_person_far_from_the_first_is_whole_in_their_first_frame(frames_before, light):
    extractor = taught([in_a_hall(100 + i, [None] * 4) for i in range(4)])
    images = [in_a_hall(i, [PERSON, None, None, None]) for i in range(frames_before)]
    mask = last_mask(extractor, [*images, in_a_hall(9, [PERSON, None, None, PERSON], light)])
    assert iou(mask, np.kron(np.eye(2), PERSON)) > 0.95
    assert mask[SIZE[1] + 36, SIZE[0] + 87]  # the end of the thin arm


def test_a_large_picture_of_another_scene_gives_no_mask_while_someone_is_tracked():
    extractor = taught([in_a_hall(100 + i, [None] * 4) for i in range(4)])
    image = in_a_hall(0, [PERSON, None, None, None])
    assert last_mask(extractor, [image, image[::-1, ::-1]]) is None
    assert iou(last_mask(extractor, [image]), np.kron([[1, 0], [0, 0]], PERSON)) > 0.95


@pytest.mark.parametrize("seed", range(8))
def test_a_person_who_jumps_to_any_place_on_the_tiles_has_the_mask_of_one_who_was_there(seed):
    moved = np.roll(PERSON, np.random.default_rng(seed).integers(-18, 18, 2), axis=(0, 1))
    at_once, settled = (last_mask(taught(), [film(0, before), film(1, moved)]) for before in (figure(70), moved))
    assert iou(at_once, settled / 255) > 0.995


@pytest.mark.parametrize(("gamma", "white", "saturation"), [(0.7, (230, 255, 280), 1), (1.5, 255, 1), (1, 255, 0.4)])
def test_an_empty_scene_in_other_tones_even_if_the_camera_starts_dark(gamma, white, saturation):
    grey = room().mean(axis=2, keepdims=True)
    other = ((grey + saturation * (room() - grey)) / 255) ** gamma * white
    extractor = taught([film(1000 + i, scene=other) for i in range(4)])
    assert iou(last_mask(extractor, [film(0, light=0), film(1, PERSON)]), PERSON) > 0.96
