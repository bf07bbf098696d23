"""Each kernel against a plain reference."""

import itertools

import cv2
import numpy as np
import pytest

from mocap_ros import _simd as lanes
from mocap_ros.compiled import loop_kernel
from mocap_ros.vision.segmentation import evidence, labelling, light, palette, regions, scene
from mocap_ros.vision.segmentation.cells import MARGIN_X, MARGIN_Y, STEPS, TILE, new_planes, rows_of

YUV = np.array([[0.114, 0.587, 0.299], [0.4997, -0.3311, -0.1686], [-0.0813, -0.4185, 0.4998]])


def cells(planes):
    return planes[:, MARGIN_Y:-MARGIN_Y, MARGIN_X:-MARGIN_X]


def halved(image):
    return image.reshape(image.shape[0] // 2, 2, -1, 2, 3).mean(axis=(1, 3))


@loop_kernel
def exercise(values, pixels, table, results):
    a, b = lanes.load(values, (0, 0)), lanes.load(values, (1, 0))
    every = (
        2 - a * b / 3 + -b, min(a, b), max(0.5, a), a > b, a < 0, lanes.where(a > 0, b, 7), lanes.sqrt(abs(a)),
        lanes.truncate(a), lanes.rough_log(abs(a)), lanes.full(lanes.total(a)), lanes.full(lanes.bits(a)),
        lanes.load_sixes(pixels, (3,))[4], lanes.look_up(table, abs(a)), lanes.full(lanes.lowest_bit(lanes.bits(b))),
    )  # fmt: skip
    for row, result in enumerate(every):
        lanes.store(results, (row, 0), result)


def test_lanes_compute_what_numpy_does():
    random = np.random.default_rng(0)
    values, table = random.normal(0, 5, (2, 16)).astype(np.float32), random.random(40).astype(np.float32)
    pixels, results = random.integers(0, 256, 99, np.uint8), np.zeros((14, 16), np.float32)
    exercise(values, pixels, table, results)
    a, b = values
    expected = (
        2 - a * b / 3 - b, np.minimum(a, b), np.maximum(0.5, a), a > b, a < 0, np.where(a > 0, b, 7), np.sqrt(abs(a)),
        np.trunc(a), np.log(abs(a)), a.sum(), (a > 0) @ 2 ** np.arange(16), pixels[7::6], table[abs(a).astype(int)],
        np.argmax(b > 0),
    )  # fmt: skip
    for row, values in enumerate(expected):
        np.testing.assert_allclose(results[row], values, atol=0.035 if row == 8 else 1e-4, err_msg=str(row))


@loop_kernel
def invert(values, results):
    for first in range(0, len(values), 16):
        lanes.store(results, (0, first), lanes.rough_inverse(lanes.load(values, (first,))))
        lanes.store(results, (1, first), lanes.rough_inverse_root(lanes.load(values, (first,))))


def test_rough_inverses_keep_their_bounds():
    values, results = np.geomspace(1e-37, 1e37, 16000).astype(np.float32), np.zeros((2, 16000), np.float32)
    invert(values, results)
    np.testing.assert_allclose(results[0], 1 / values, rtol=0.051)
    np.testing.assert_allclose(results[1], 1 / np.sqrt(values), rtol=0.035)


def test_a_scene_holds_the_mean_and_variance_of_its_pictures():
    random = np.random.default_rng(1)
    images = (random.integers(60, 200, (64, 96, 3)) + random.normal(0, 4, (9, 64, 96, 3))).round().astype(np.uint8)
    planes = cells(scene.Scene.from_images(list(images)).planes) / STEPS
    colours = np.array([halved(image) for image in images])
    np.testing.assert_allclose(planes[:3], colours.mean(axis=0).transpose(2, 0, 1), atol=0.4)
    variance = (colours @ YUV.T).var(axis=0)
    np.testing.assert_allclose(planes[scene.LUMA_VARIANCE], variance[..., 0], atol=0.5)
    np.testing.assert_allclose(planes[scene.CHROMA_VARIANCE], variance[..., 1:].mean(axis=2), atol=0.5)
    detail = (images.mean(axis=0)[1::2, ::2] - colours.mean(axis=0)) @ YUV[0]
    np.testing.assert_allclose(planes[scene.DETAIL + 2], detail, atol=0.3)


def test_comparison_gives_the_loss_of_light_and_the_chroma_that_it_leaves():
    background, image = np.random.default_rng(2).integers(40, 200, (2, 32, 64, 3), np.uint8)
    model, work, gain = scene.Scene.from_images([background]), new_planes(evidence.PLANES, (1, 2)), [0.9, 1.0, 1.1]
    model.gain[:], tint = gain, np.array([0.1, -0.05], np.float32)
    evidence.compare(image, model.planes, model.gain, tint, rows_of(np.ones((1, 2), np.uint8)), work)
    seen, lit = halved(image) @ YUV.T, halved(background) * gain @ YUV.T
    shade = np.minimum((seen[..., :1] + 4) / (lit[..., :1] + 4), 1.5)
    lost = np.clip(lit - seen, 0, lit / 2)[..., :1]
    expected = np.dstack([seen, (seen - lit)[..., 0], (seen - shade * lit)[..., 1:] - tint * lost, 100 * (1 - shade)])
    np.testing.assert_allclose(
        cells(work)[evidence.LUMA : evidence.LOSS + 1] / STEPS, expected.transpose(2, 0, 1), atol=0.08
    )


def test_exposure_follows_the_median_of_the_free_tiles():
    random = np.random.default_rng(3)
    findings, occupied = (
        random.uniform(50, 150, (7, 9, light.FINDINGS)).astype(np.float32),
        np.eye(7, 9, 3, dtype=np.uint8),
    )
    counted = occupied == 0
    expected = np.median(findings[counted, :3] / findings[counted, 3:6], axis=0)
    gain = np.ones((7, 9, 3), np.float32)
    light.follow_exposure(findings, occupied, gain, np.zeros(2, np.float32))
    np.testing.assert_allclose(gain, np.broadcast_to(expected, gain.shape), rtol=1e-5)


def test_lamps_follow_the_weighted_mean_of_a_neighbourhood():
    findings = np.random.default_rng(4).uniform(50, 150, (7, 9, light.FINDINGS)).astype(np.float32)
    gain, weights = np.ones((7, 9, 3), np.float32), findings[..., 1:2]
    votes = np.dstack([weights * findings[..., :3] / findings[..., 3:6], weights])
    votes = cv2.blur(votes, (5, 5), borderType=cv2.BORDER_CONSTANT)
    light.follow_lamps(findings, np.zeros((7, 9), np.uint8), np.inf, 1.0, gain)
    np.testing.assert_allclose(gain, votes[..., :3] / votes[..., 3:], rtol=1e-4)


def test_a_palettes_density_rises_by_a_colours_share_over_its_bins_volume():
    colours = palette.Palette()
    before, grey = colours.density.copy(), (10 * 32 + 16) * 32 + 16
    colours.counts[[grey, 5]] = 3e6, 1e6
    colours.refresh()
    assert (colours.density - before)[grey] == pytest.approx(0.7 * 0.75 / (8 * (32 / 15) ** 2), rel=0.01)


@pytest.mark.parametrize("along_rows", [False, True])
def test_propagation_is_exact_on_a_chain_that_crosses_tiles(along_rows):
    random = np.random.default_rng(5)
    odds, bonds = random.integers(-60, 60, 10), random.integers(0, 90, 9)
    work, turned = new_planes(evidence.PLANES, (2, 2)), new_planes(evidence.PLANES, (2, 2))
    planes = cells(work) if along_rows else cells(work).transpose(0, 2, 1)
    planes[evidence.ODDS, 5, 11:21], planes[evidence.RIGHT if along_rows else evidence.DOWN, 5, 11:20] = odds, bonds
    labelling.propagate(work, turned, np.ones((2, 2), np.uint8))
    labels = np.array(list(itertools.product((0, 1), repeat=10)))
    scores = labels @ odds - np.abs(np.diff(labels)) @ bonds
    expected = [scores[labels[:, i] == 1].max() - scores[labels[:, i] == 0].max() for i in range(10)]
    assert (planes[evidence.SPARE] + planes[evidence.BELIEF] - planes[evidence.ODDS])[5, 11:21].tolist() == expected


@pytest.mark.parametrize("seed", range(6))
def test_regions_are_those_of_opencv(seed):
    inside = np.random.default_rng(seed).random((2 * TILE, 3 * TILE)) < 0.25 + 0.1 * seed
    work, runs = new_planes(evidence.PLANES, (2, 3)), np.empty((inside.size + 1, 4), np.int32)
    cells(work)[evidence.BELIEF] = inside
    runs = runs[: regions.find_runs(work, np.ones((2, 3), np.uint8), runs)]
    roots = np.empty(len(runs), np.int64)
    regions._connect(runs, roots)
    lengths = runs[:, 2] - runs[:, 1]
    np.testing.assert_array_equal(np.repeat(runs[:, 3], lengths), inside.ravel())
    blobs = cv2.connectedComponents(inside.view(np.uint8), connectivity=8)[1]
    holes = cv2.connectedComponents((~inside).view(np.uint8), connectivity=4)[1]
    found, expected = np.repeat(roots, lengths), (blobs - holes).ravel()
    assert len(set(zip(found, expected, strict=True))) == len(set(found)) == len(set(expected))
