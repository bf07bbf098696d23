"""Each term's gradient by finite differences, and each image kernel against plain NumPy."""

import cv2
import numpy as np
import pytest
from tracking.tracked_scenes import filmed

from mocap_ros.body._keypoints import keypoints_of
from mocap_ros.body.posing import set_limb, state_from_joints
from mocap_ros.body.skeleton import CAPSULE_COUNT, CAPSULE_ENDS, POSE, POSE_SIZE, SPHERE, SPHERE_COUNT, TRUNK
from mocap_ros.body.template import MODEL, stature_of
from mocap_ros.tracking._cameras.alignment import alignment_equations, shift_spheres
from mocap_ros.tracking._cameras.room import Room
from mocap_ros.tracking._evidence import colour as appearance
from mocap_ros.tracking._evidence.keypoints import meeting_points
from mocap_ros.tracking._evidence.raster import NOTHING
from mocap_ros.tracking._evidence.silhouette import BACKGROUND, FOREGROUND, GRID, HIDDEN_BLOCK_PX, UNKNOWN
from mocap_ros.tracking._fit import confidence
from mocap_ros.tracking._fit import overlap as survey
from mocap_ros.tracking._fit.fitter import POSE_SCOPE, SHAPE_SCOPE, Fitter
from mocap_ros.tracking._fit.problem import Weights
from mocap_ros.tracking._fit.quality import assess
from mocap_ros.tracking._fit.terms.outline import add_containment_term, add_edge_term, graze
from mocap_ros.tracking._person import motion_model as momentum
from mocap_ros.tracking._person.recovery import search_limb
from mocap_ros.tracking._person.subject import Subject
from mocap_ros.tracking._refine.journal import Journal
from mocap_ros.tracking._tuning import CAMERAS

ALL = np.ones(CAPSULE_COUNT, np.bool_)
ALONG = np.linspace(0, 1, 401)[:, None]


@pytest.fixture
def fitted():
    rig, observations, truth = filmed(exact=False)
    views, state = observations[12].views, state_from_joints(truth.at(observations[12].time_s)[1])
    fitter, room = Fitter(MODEL, Weights(), len(views)), Room(rig.names)
    room.prepare(views)
    room.look(fitter, views, state[:3], stature_of(state))
    fitter.descend(state, POSE_SCOPE, np.full(5, 0.03))
    fitter.judge(state)
    return fitter, state, views


def gradient_by_spheres(fitter):
    gradient = np.zeros((SPHERE_COUNT, 4))
    np.add.at(gradient, CAPSULE_ENDS, fitter.work.blocks.gradients.reshape(-1, 2, 4))
    return gradient


def slopes(cost, point, step=1e-7):
    steps = step * np.eye(point.size).reshape(-1, *point.shape)
    return np.reshape([(cost(point + each) - cost(point - each)) / (2 * step) for each in steps], point.shape)


def keep_edges_that_face_their_capsule(fitter):
    """Gauss-Newton holds the weights fixed, so leave out the edges whose weight depends on the body."""
    outline = fitter.evidence.outline
    for c, count in enumerate(outline.counts):
        for ray, capsule in zip(outline.rays[c, :count], outline.capsules[c], strict=False):
            inward = graze(fitter.body.spheres, int(capsule), fitter.evidence.cameras[c], ray, -1.0)[1]
            ray[6] = abs(np.dot(inward, ray[3:6])) > 0.75


def test_grazing_finds_the_nearest_sphere_of_a_tapered_capsule(fitted):
    fitter, _, views = fitted
    spheres, random = fitter.body.spheres, np.random.default_rng(0)
    for capsule, (a, b) in enumerate(spheres[CAPSULE_ENDS]):
        ray = (a + b)[:3] / 2 + random.normal(0, 0.1, 3) - views[0].camera.centre
        ray /= np.linalg.norm(ray)
        along = a + ALONG * (b - a)
        gaps = np.linalg.norm(np.cross(along[:, :3] - views[0].camera.centre, ray), axis=1) - along[:, 3]
        _, _, distance, radius = graze(spheres, capsule, fitter.evidence.cameras[0], ray, -1.0)
        assert distance - radius == pytest.approx(gaps.min(), abs=1e-5)


def test_the_edge_term(fitted):
    fitter, _, _ = fitted
    evidence, blocks = fitter.evidence, fitter.work.blocks
    keep_edges_that_face_their_capsule(fitter)

    def cost(spheres):
        blocks.gradients[:] = 0
        return add_edge_term(spheres, evidence, evidence.outline, 0, ALL, 0.03, 1.0, blocks)

    numeric = slopes(cost, fitter.body.spheres)
    cost(fitter.body.spheres)
    assert np.abs(numeric).max() > 0.005
    assert np.allclose(gradient_by_spheres(fitter), numeric, atol=1e-6)


def test_the_containment_term(fitted):
    fitter, state, _ = fitted
    state[POSE["left_shoulder_x"]] += 0.6
    state[:2] += 0.04
    fitter.match(state)

    def cost(spheres):
        fitter.work.blocks.gradients[:] = 0
        return add_containment_term(
            spheres, fitter.picture.discs, fitter.evidence, 0, ALL, 0.05, 1.0, fitter.work.blocks
        )

    numeric = slopes(cost, fitter.body.spheres)
    assert cost(fitter.body.spheres) > 0.001
    assert np.allclose(gradient_by_spheres(fitter), numeric, atol=1e-6)


def test_the_whole_gradient_with_limits_floor_motion_and_collision(fitted):
    fitter, state, _ = fitted
    fitter.evidence.weights[:] = 0
    fitter.expected.spheres[:] = fitter.body.spheres
    fitter.expected.spheres[:, 3], fitter.expected.pose[:] = 30, [0.1, 4.0]
    state[[2, POSE["left_knee_y"], POSE["left_shoulder_x"], POSE["left_shoulder_z"]]] = state[2] - 0.08, -0.1, -1.9, 0
    numeric = slopes(lambda each: fitter.linearise(each, SHAPE_SCOPE, 0.03), state)
    fitter.linearise(state, SHAPE_SCOPE, 0.03)
    assert np.allclose(fitter.work.normal.gradient[:POSE_SIZE], numeric[:POSE_SIZE], rtol=1e-4, atol=1e-3)
    state[POSE["left_shoulder_x"]] = state[POSE["right_shoulder_x"]] = 0  # collisions leave the shape alone
    state[POSE["left_hip_x"]], state[POSE["right_hip_x"]] = 0.4, -0.4
    numeric = slopes(lambda each: fitter.linearise(each, SHAPE_SCOPE, 0.03), state)
    fitter.linearise(state, SHAPE_SCOPE, 0.03)
    assert np.allclose(fitter.work.normal.gradient, numeric, rtol=1e-4, atol=1e-3)


def test_the_normal_equations_are_the_blocks_through_the_jacobian(fitted):
    fitter, state, _ = fitted
    fitter.linearise(state, SHAPE_SCOPE, 0.03)
    normal, ends = fitter.work.normal, fitter.body.jacobian[CAPSULE_ENDS].reshape(CAPSULE_COUNT, 8, -1)
    hessian, gradient = normal.hessian.copy(), normal.gradient.copy()
    hessian -= (ends.transpose(0, 2, 1) @ fitter.work.blocks.hessians @ ends).sum(axis=0)
    gradient -= np.einsum("kid,ki->d", ends, fitter.work.blocks.gradients)
    fitter.evidence.weights[:] = 0
    fitter.linearise(state, SHAPE_SCOPE, 0.03)
    assert np.allclose(hessian, normal.hessian, atol=1e-5)
    assert np.allclose(gradient, normal.gradient, atol=1e-7)


def test_an_arm_inside_the_trunk_is_pushed_out_and_limits_hold(fitted):
    fitter, state, _ = fitted
    fitter.evidence.weights[:] = 0
    fitter.expected.pose[:] = np.c_[state[:POSE_SIZE], np.full(POSE_SIZE, 3.0)]
    for name, angle in {"left_shoulder_x": -1.9, "left_shoulder_z": 0, "left_elbow_z": -0.1, "left_knee_y": -1}.items():
        state[POSE[name]] = fitter.expected.pose[POSE[name], 0] = angle
    fitter.descend(state, POSE_SCOPE, np.full(20, 0.03))
    wrist, hip = fitter.body.spheres[[SPHERE["left_wrist"], SPHERE["left_buttock"]]]
    assert np.linalg.norm(wrist[:3] - hip[:3]) > hip[3]
    assert state[POSE["left_knee_y"]] > -0.08


def test_the_alignment_gradient(fitted):
    fitter, _, _ = fitted
    evidence, velocities = fitter.evidence, np.random.default_rng(0).normal(size=(SPHERE_COUNT, 3))
    keep_edges_that_face_their_capsule(fitter)

    def cost(alignment):
        shifts = np.zeros_like(evidence.shifts)
        shift_spheres(np.tile(alignment, (4, 1)), evidence.cameras, fitter.body.spheres, velocities, shifts)
        spheres = fitter.body.spheres + shifts[1]
        return add_edge_term(
            spheres, evidence, evidence.outline, 1, ALL, CAMERAS.measuring_scale_m, 1.0, fitter.work.blocks
        )

    assert np.allclose(
        alignment_equations(evidence, fitter.work, velocities, 1.0)[1][1], slopes(cost, np.zeros(4)), atol=1e-5
    )


def test_joint_spreads_against_the_inverse_hessian(fitted):
    fitter, state, _ = fitted
    fitter.descend(state, POSE_SCOPE, np.array([0.03]))
    covariance = np.linalg.inv(
        fitter.work.normal.hessian[:POSE_SIZE, :POSE_SIZE] + fitter.weights.damping * np.eye(POSE_SIZE)
    )
    jacobian = fitter.body.jacobian[SPHERE["left_wrist"], :3, :POSE_SIZE]
    assert confidence.joint_spreads(fitter)[5] == pytest.approx(np.sqrt(np.trace(jacobian @ covariance @ jacobian.T)))


def test_cells_sample_the_mask_and_edges_lie_on_its_outline(fitted):
    fitter, _, views = fitted
    evidence, mask = fitter.evidence, views[0].mask
    u0, v0, step, _ = evidence.windows[0]
    columns, rows = np.meshgrid(u0 + step * np.arange(GRID), v0 + step * np.arange(GRID))
    inside = (columns >= 0) & (columns <= mask.shape[1] - 1) & (rows >= 0) & (rows < mask.shape[0] - 0.5)
    sampled = mask[(rows[inside] + 0.5).astype(int), (columns[inside] + 0.5).astype(int)]
    assert np.array_equal(evidence.cells[0][inside], np.where(sampled, FOREGROUND, BACKGROUND))
    assert (evidence.cells[0][~inside] == UNKNOWN).all()
    count = evidence.outline.counts[0]
    pixels = views[0].camera.project(views[0].camera.centre + evidence.outline.rays[0, :count, :3]).astype(np.float32)
    normals = evidence.outline.places[0, 2:, :count].T

    def level(offset):
        return cv2.remap(
            mask.astype(np.float32) / 255, (pixels + offset * normals)[None], None, cv2.INTER_LINEAR
        ).mean()

    assert count > 100
    assert level(0) == pytest.approx(0.5, abs=0.03)
    assert level(-1) > 0.9
    assert level(1) < 0.1


def test_the_picture_and_its_tally_against_plain_discs(fitted):
    fitter, _, _ = fitted
    rows, columns = np.indices((GRID, GRID))
    covered = np.zeros((GRID, GRID), bool)
    for a, b in fitter.picture.discs[0][CAPSULE_ENDS]:
        for x, y, radius, _ in a + ALONG[::10] * (b - a):
            covered |= np.hypot(columns - x, rows - y) < radius
    drawn, cells, tally = fitter.picture.labels[0] != NOTHING, fitter.evidence.cells[0], fitter.tally[0]
    assert (covered != drawn).sum() <= 3
    assert tally[:-1, survey.COVERED].sum() == (drawn & (cells == FOREGROUND)).sum()
    assert tally[:-1, survey.SPILT].sum() == (drawn & (cells == BACKGROUND)).sum()
    assert tally[survey.UNEXPLAINED, survey.COVERED] == (~drawn & (cells == FOREGROUND)).sum()


def test_colours_are_those_of_the_cells_pixels(fitted):
    fitter, _, views = fitted
    (u0, v0, step, _), filled = fitter.evidence.windows[0], fitter.evidence.cells[0] == FOREGROUND
    rows, columns = (np.array([[v0], [u0]]) + step * np.array(np.nonzero(filled)) + 0.5).astype(int)
    blue, green, red = views[0].image[rows, columns].T.astype(float)
    total = blue + green + red + 45
    expected = np.c_[60 * (red - green) / total, 35 * (red + green - 2 * blue) / total, 7 * np.log(total)]
    assert np.allclose(fitter.evidence.colours[0][filled], expected, atol=1e-4)


def test_background_says_nothing_where_something_hides_the_person(fitted):
    fitter, state, views = fitted
    room = Room("abcd")
    room.prepare(views)
    room.hidden_depths[0][:, :28] = 0.1
    room.look(fitter, views, state[:3], stature_of(state))
    hidden = fitter.evidence.cells[0] == UNKNOWN
    room.hidden_depths[0][:] = 1e6
    room.look(fitter, views, state[:3], stature_of(state))
    (u0, _, step, _), before = fitter.evidence.windows[0], fitter.evidence.cells[0]
    behind = (before == BACKGROUND) & (u0 + step * np.arange(GRID) + 0.5 < 28 * HIDDEN_BLOCK_PX)
    assert 0 < behind.sum() < (before == BACKGROUND).sum()
    assert np.array_equal(hidden, behind | (before == UNKNOWN))


def test_quality_against_plain_sums_with_legs_hidden_from_one_camera(fitted):
    fitter, _, _ = fitted
    tally, weights = fitter.tally, fitter.evidence.weights
    weights[:], legs = (1.0, 0.5, 0.8, 0.0), np.isin(appearance.CAPSULE_CHAINS, (2, 3))
    tally[..., survey.SPILT] = tally[..., survey.SPILT].clip(max=2)  # the masks alone must hide nothing
    tally[1, :-1][legs] = 40 * np.eye(4)[survey.SPILT]
    quality = assess(fitter)
    assert quality.hidden[1, legs].sum() >= 8 and not quality.hidden[[0, 2, 3]].any()
    covered, spilt = tally[:, :-1, survey.COVERED], tally[:, :-1, survey.SPILT] * ~quality.hidden
    on, off, solid = weights @ covered, weights @ spilt, tally[:, -1, survey.SOLID]
    assert quality.fit == pytest.approx(on.sum() / (on.sum() + off.sum() + 1))
    assert quality.unexplained == pytest.approx(weights @ solid / (on.sum() + 1))
    assert quality.views == pytest.approx(weights.sum() * on.sum() / (weights @ tally[:, :-1, :3].sum(axis=(1, 2)) + 1))
    on, off = (np.bincount(appearance.CAPSULE_CHAINS, each) for each in (on, off))
    assert np.allclose(quality.chain_fits, (on + 1) / (on + off + 1))
    overlaps = np.c_[covered.sum(axis=1), (covered + spilt).sum(axis=1) + solid]
    assert np.allclose(quality.overlaps, overlaps * (weights > 0)[:, None])


def test_momentum_against_numpy():
    random, limits = np.random.default_rng(0), np.tile([-1.0, 1.0], (20, 1))
    (state, rates, last), top_speeds = random.normal(size=(3, 20)), np.full(20, 5.0)
    expected, before = np.clip(state + 0.5 * rates, -1, 1), state.copy()
    momentum.extrapolate(state, rates, 0.5, limits, last)
    assert np.allclose([state, last], [expected, before])
    change = np.clip(state - last, -0.25, 0.25)
    expected = 0.7 * rates + 0.3 * change / 0.05
    momentum.measure_rates(state, last, 0.05, top_speeds, 0.3, rates)
    assert np.allclose([state, rates], [last + change, expected])
    (spheres, earlier), velocities = random.normal(size=(2, 9, 4)), np.ones((9, 3))
    momentum.measure_velocities(spheres, earlier, 0.05, 0.3, velocities)
    assert np.allclose(velocities, 0.7 + 0.3 * (spheres - earlier)[:, :3] / 0.05)
    assert np.allclose(momentum.middle_of(spheres), (spheres.min(axis=0) + spheres.max(axis=0))[:3] / 2)


def paint(fitter, capsules, colour):
    fitter.evidence.colours[np.isin(fitter.picture.labels, capsules)] = colour


def test_colour_alone_places_a_forearm_that_lies_in_front_of_the_trunk(fitted):
    fitter, state, views = fitted
    arm = np.flatnonzero(appearance.CAPSULE_CHAINS < 2)
    state[POSE["left_shoulder_x"] :][:4] = -1.1, -0.7, 1.1, -1.9
    fitter.judge(state)
    wrist = fitter.body.spheres[SPHERE["left_wrist"], :3].copy()
    in_front = np.isin(fitter.picture.labels, arm[2:4]) & (fitter.picture.chains & 1 << TRUNK > 0)
    ray = wrist - views[in_front.sum(axis=(1, 2)).argmax()].camera.centre

    def miss_across_the_view_m():
        return np.linalg.norm(
            np.cross(fitter.body.spheres[SPHERE["left_wrist"], :3] - wrist, ray / np.linalg.norm(ray))
        )

    fitter.evidence.cells[:] = fitter.picture.labels != NOTHING
    fitter.evidence.outline.counts[:] = 0
    paint(fitter, range(CAPSULE_COUNT), 0.0)
    paint(fitter, arm, 8.0)
    appearance.learn_colours(fitter.evidence, fitter.picture, np.ones(6), fitter.palette)
    learned = fitter.palette[0, arm][fitter.palette[0, arm, 7] > 0]
    assert len(learned) >= 4
    assert np.allclose(learned[:, :3], 8.0)
    fitter.expected.pose[:] = np.c_[state[:POSE_SIZE], np.full(POSE_SIZE, 100.0)]
    state[POSE["left_elbow_z"]] += 0.25
    fitter.expected.pose[POSE["left_elbow_z"], 1] = 0.0
    fitter.pose(state)
    assert miss_across_the_view_m() > 0.04
    for _ in range(2):
        fitter.use_colours()
        fitter.descend(state, POSE_SCOPE, np.array([0.05, 0.03]))
    assert miss_across_the_view_m() < 0.015


def test_colour_excuses_a_hole_in_the_mask_that_has_the_colour_of_the_clothes(fitted):
    fitter, _, views = fitted
    appearance.learn_colours(fitter.evidence, fitter.picture, np.ones(6), fitter.palette)
    core = cv2.erode((fitter.picture.labels[0] >= 0).astype(np.uint8), np.ones((7, 7))) > 0
    for image, excused in ((views[0].image, True), (255 - views[0].image, False)):
        fitter.evidence.cells[0][core] = BACKGROUND
        appearance.sharpen_view(fitter.evidence, fitter.picture, fitter.palette, 0, image)
        assert ((fitter.evidence.cells[0][core] == UNKNOWN).mean() > 0.5) == excused


def see_keypoints(fitter, views, places, spread_m=0.02):
    keypoints = fitter.evidence.keypoints
    for c, view in enumerate(views):
        keypoints.origins[c], keypoints.directions[c] = (
            view.camera.centre,
            view.camera.rays(view.camera.project(places)),
        )
    keypoints.sharpness[:-1] = 1 / spread_m


def test_the_keypoint_term_by_pose_and_shape(fitted):
    fitter, state, views = fitted
    fitter.evidence.weights[:] = 0
    state[POSE["left_shoulder_x"]] = state[POSE["right_shoulder_x"]] = 0  # collisions leave the shape alone
    state[POSE["left_hip_x"]], state[POSE["right_hip_x"]] = 0.4, -0.4
    without = fitter.linearise(state, SHAPE_SCOPE, 0.03)
    places = keypoints_of(fitter.body, state)
    see_keypoints(fitter, views, places + np.random.default_rng(0).normal(0, 0.04, places.shape))
    numeric = slopes(lambda each: fitter.linearise(each, SHAPE_SCOPE, 0.03), state)
    assert fitter.linearise(state, SHAPE_SCOPE, 0.03) > without + 50
    assert np.allclose(fitter.work.normal.gradient, numeric, rtol=1e-4, atol=1e-3)


def test_the_search_the_score_and_the_journal_all_take_in_a_term_that_only_the_list_names(fitted):
    fitter, state, views = fitted
    fitter.evidence.cells[:], fitter.evidence.outline.counts[:] = UNKNOWN, 0
    raised = state.copy()
    set_limb(MODEL, raised, 0, np.array([0.9, -0.5, 0.0, -1.2]))
    fitter.pose(raised)
    see_keypoints(fitter, views, places := keypoints_of(fitter.body, raised))
    costs = [(fitter.judge(each), assess(fitter).cost) for each in (state, raised)]
    assert min(np.subtract(*costs)) > 50
    search_limb(fitter, state, None, 0)
    fitter.pose(state)
    assert np.abs(keypoints_of(fitter.body, state) - places)[:3].max() < 0.03
    journal, other = Journal(), Fitter(MODEL, Weights(), len(views))
    journal.add(0.0, {}, [Subject(1, fitter, state, 0.0)])
    journal.load(journal.stretches[0].entries[0], other)
    assert other.judge(state) == pytest.approx(fitter.judge(state))
    assert other.evidence.keypoints.sharpness[:-1].all()


def test_rays_meet_at_their_keypoints_although_one_is_far_off(fitted):
    fitter, state, views = fitted
    places = keypoints_of(fitter.body, state)
    see_keypoints(fitter, views, places)
    fitter.evidence.keypoints.origins[0] += 0.3
    fitter.evidence.keypoints.sharpness[1:, 5] = 0
    found, guess = meeting_points(fitter.evidence.keypoints, places + 0.2), places[5] + 0.2
    assert np.allclose(found[5], guess)
    assert np.abs(np.delete(found - places, 5, axis=0)).max() < 0.03


def test_what_shows_each_joint_against_plain_sums(fitted):
    fitter, state, views = fitted
    see_keypoints(fitter, views, keypoints_of(fitter.body, state) + np.array([0, 0, 0.01]), spread_m=0.08)
    at_the_knee = (SPHERE["left_knee"] == CAPSULE_ENDS).any(axis=1)
    counts = fitter.tally[:, :-1][:, at_the_knee, :3].sum(axis=1)
    fitter.evidence.keypoints.hidden[7] = 0.25
    shown, keypoints, miss_m, denied = confidence.joint_sightings(fitter, state)[:, 10]
    assert denied == 0.25
    assert shown == pytest.approx((counts[:, survey.COVERED] / (counts.sum(axis=1) + 2)).sum())
    assert keypoints == pytest.approx(4)
    assert miss_m == pytest.approx(0.01 * 4 / 5, rel=0.1)


def test_figures_of_a_fit_that_was_never_made_are_refused(fitted):
    fitter, state, views = fitted
    room = Room("abcd")
    room.prepare(views)
    room.look(fitter, views, state[:3], stature_of(state))
    for figure in (assess, confidence.joint_spreads):
        with pytest.raises(RuntimeError, match="first"):
            figure(fitter)
