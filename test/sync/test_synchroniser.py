import random
from itertools import pairwise

import pytest

from mocap_ros.rig.backlog import Backlog
from mocap_ros.rig.synchroniser import Synchroniser
from mocap_ros.settings.sync import SyncSettings

EPOCH_S = 1_800_000_000


def ns(time_s):
    return EPOCH_S * 10**9 + round(time_s * 1e9)


def camera(index, seconds=3.0, rate_hz=30, phase_s=0.0, clock_s=0.0, delay_s=0.002, start_s=0.0):
    """Events (arrival, camera, stamp); a frame's item is the time at which it was really taken."""
    times = [start_s + phase_s + k / rate_hz for k in range(round(seconds * rate_hz))]
    return [(time + delay_s + 1e-4 * index, index, time + clock_s, time) for time in times]


def play(cameras, synchroniser=None, verdicts=None, **settings):
    """Each set, with the time at which it left. `verdicts` gathers what was ever said of a skew's steadiness."""
    synchroniser = synchroniser or Synchroniser(len(cameras), SyncSettings(**settings))
    events = [event for events in cameras for event in events]
    ticks = [(k / 50, None, 0, 0) for k in range(round(max(events)[0] * 50) + 25)]
    sets = []
    for now_s, index, stamp_s, item in sorted(events + ticks, key=lambda event: event[0]):
        if index is not None:
            synchroniser.add(index, ns(stamp_s), item, now_s)
        sets += [(now_s, found) for found in synchroniser.poll(now_s)]
        if verdicts is not None:
            verdicts.update(state.is_steady for state in synchroniser.cameras)
    return sets


def members(found):
    return [item for item in found.layers[0] if item is not None]


def test_triggered_cameras_leave_at_once_and_whole_from_the_first_frame():
    sets = play([camera(i) for i in range(4)])
    assert [found.stamp_ns for _, found in sets] == [ns(k / 30) for k in range(90)]
    assert all(found.layers[0] == [k / 30] * 4 and now_s - k / 30 < 0.003 for k, (now_s, found) in enumerate(sets))


@pytest.mark.parametrize("seed", range(20))
def test_free_running_cameras_with_any_phase_make_whole_sets(seed):
    chance = random.Random(seed)
    sets = play([camera(i, phase_s=chance.uniform(0, 1 / 30), delay_s=chance.uniform(0, 0.05)) for i in range(4)])
    assert sum(len(members(found)) == 4 for _, found in sets) >= 87
    assert all(max(members(found)) - min(members(found)) <= 0.03 for _, found in sets)


def test_a_missed_first_frame_does_not_lock_cameras_a_period_apart():
    sets = play([camera(0)[1:], camera(1, phase_s=0.005)])
    assert all(max(members(found)) - min(members(found)) < 0.006 for _, found in sets[2:])


def test_a_dead_camera_costs_one_time_out_and_rejoins():
    sets = play([camera(0), camera(1), camera(2, seconds=1) + camera(2, seconds=1, start_s=2)])
    assert [len(members(found)) for _, found in sets[:60]] == [3] * 30 + [2] * 30
    assert [len(members(found)) for _, found in sets[61:]] == [3] * 29
    assert sum(now_s - members(found)[0] > 0.01 for now_s, found in sets) <= 6


def test_fewer_cameras_than_the_quorum_make_no_set_and_fill_no_queue():
    synchroniser = Synchroniser(4, SyncSettings(quorum=3))
    assert play([camera(0), camera(1)], synchroniser) == []
    assert [state.unmatched for state in synchroniser.cameras] == [90, 90, 0, 0]


@pytest.mark.parametrize("slow_hz", [15, 10, 25])
def test_slower_camera_joins_when_it_can_and_delays_nobody(slow_hz):
    sets = play([camera(0), camera(1), camera(2, rate_hz=slow_hz)])
    assert len(sets) == 90
    assert sum(len(members(found)) == 3 for _, found in sets) >= 3 * slow_hz * 0.8
    assert all(now_s - min(members(found)) < 0.025 for now_s, found in sets[15:-1])


def test_faster_camera_is_matched_by_its_nearest_frame():
    sets = play([camera(0), camera(1), camera(2, rate_hz=60)])
    assert [found.layers[0] for _, found in sets[2:]] == [[k / 30] * 3 for k in range(2, 90)]


@pytest.mark.parametrize("clock_s", [0.4, -0.4, 1e6, -1e6])
def test_a_camera_whose_clock_is_off_is_measured_and_left_out(clock_s):
    synchroniser = Synchroniser(4, SyncSettings())
    sets = play([camera(0), camera(1), camera(2), camera(3, clock_s=clock_s)], synchroniser)
    assert synchroniser.cameras[3].skew_s == pytest.approx(clock_s, abs=0.005)
    assert [state.off for state in synchroniser.cameras] == [False, False, False, True]
    assert len(sets) == 90 and {found.epoch for _, found in sets} == {0} and synchroniser.cameras[3].is_steady
    assert all(found.layers[0] == [k / 30] * 3 + [None] for k, (_, found) in enumerate(sets) if k > 30)


def test_an_offset_brings_such_a_camera_back():
    sets = play([camera(0), camera(1), camera(2, clock_s=0.4)], offsets_s=(0.0, 0.0, -0.4))
    assert [len(members(found)) for _, found in sets] == [3] * 90


def test_repeated_swapped_and_wild_stamps_cost_only_their_own_frames():
    faulty = camera(2)
    for frame, stamp_s in ((10, 9 / 30), (20, 21 / 30), (21, 20 / 30), (40, 1e5), (50, -1e5)):
        faulty[frame] = (*faulty[frame][:2], stamp_s, faulty[frame][3])
    sets = play([camera(0), camera(1), faulty])
    assert [found.stamp_ns for _, found in sets] == [ns(k / 30) for k in range(90)]
    assert {found.epoch for _, found in sets} == {0}
    assert sum(len(members(found)) == 3 for _, found in sets) >= 85


@pytest.mark.parametrize("lap_s", [0.3, 2.0])
def test_every_lap_of_a_loop_is_whole_and_has_its_own_epoch(lap_s):
    laps = [lap_s * lap for lap in range(3)]
    sets = play([[e for s in laps for e in camera(i, lap_s, start_s=s, clock_s=-s)] for i in range(3)])
    frames = round(lap_s * 30)
    assert [found.epoch for _, found in sets] == [0] * frames + [1] * frames + [2] * frames
    assert all(len(members(found)) == 3 for _, found in sets)


def test_a_long_pause_starts_an_epoch_but_loses_no_camera():
    sets = play([camera(i, 1) + camera(i, 1, start_s=5) for i in range(3)])
    assert [(found.epoch, len(members(found))) for _, found in sets] == [(0, 3)] * 30 + [(1, 3)] * 30


def test_time_in_which_the_caller_was_busy_does_not_time_a_camera_out():
    synchroniser = Synchroniser(3, SyncSettings())
    synchroniser.add(0, ns(0), "a", 0.0)
    synchroniser.add(1, ns(0), "b", 0.0)
    assert synchroniser.poll(0.0) == synchroniser.poll(5.0) == []
    synchroniser.add(2, ns(0), "c", 5.0)
    assert synchroniser.poll(5.0)[0].layers == [["a", "b", "c"]]


def test_led_sets_wait_for_hull_and_images_and_skip_instants_without_a_hull():
    synchroniser = Synchroniser(2, SyncSettings(), layers=2, led=True)
    for frame in range(2):
        for index in range(2):
            synchroniser.add(index, ns(frame / 30), f"mask{frame}", 0.0)
    assert not any(synchroniser.poll(k / 50) for k in range(20))
    synchroniser.add_leader(ns(1 / 30), "hull", 0.4)
    synchroniser.add(0, ns(1 / 30), "image", 0.4, layer=1)
    assert synchroniser.poll(0.4) == []
    synchroniser.add(1, ns(1 / 30), "image", 0.41, layer=1)
    (found,) = synchroniser.poll(0.41)
    assert (found.leader, found.layers) == ("hull", [["mask1"] * 2, ["image"] * 2])


@pytest.mark.parametrize("seed", range(20))
def test_under_loss_and_disorder_stamps_rise_and_every_frame_is_accounted_for(seed):
    chance = random.Random(seed)
    cameras = [
        [(at + chance.uniform(0, 0.06), *rest) for at, *rest in camera(i, rate_hz=rate_hz) if chance.random() > 0.2]
        for i, rate_hz in enumerate(chance.choices([15, 30, 30, 60], k=5))
    ]
    synchroniser = Synchroniser(5, SyncSettings())
    sets = [found for _, found in play(cameras, synchroniser)]
    assert len(sets) > 30
    assert all(b.stamp_ns > a.stamp_ns and a.epoch == b.epoch for a, b in pairwise(sets))
    used = sum(len(members(found)) for found in sets)
    assert used + sum(state.unmatched for state in synchroniser.cameras) == sum(map(len, cameras))


def work_through(backlog, cost_s, seconds=20):
    """The frames that a stage takes at 30 Hz, and the delay of each."""
    taken, delays_s, now_s, sent = [], [], 0.0, 0
    while now_s < seconds:
        while sent / 30 <= now_s:
            backlog.put(ns(sent / 30), sent)
            sent += 1
        if backlog:
            taken.append(backlog.take())
            delays_s.append(now_s - taken[-1] / 30)
        now_s += cost_s
    return taken, delays_s


def test_backlog_loses_nothing_within_its_allowance():
    backlog = Backlog(0.15)
    for frame in range(5):
        backlog.put(ns(frame / 30), frame)
    assert [backlog.take() for _ in range(5)] == list(range(5))


def test_overloaded_stages_keep_a_flat_delay_and_agree_on_the_frames():
    backlog = Backlog(0.15)
    slow, delays_s = work_through(backlog, cost_s=0.1)
    faster, _ = work_through(Backlog(0.15), cost_s=0.055)
    assert max(delays_s) < 0.4 and max(b - a for a, b in pairwise(slow)) <= 5
    assert backlog.dropped + len(slow) + len(backlog) == pytest.approx(600, abs=3)
    assert len(set(slow) & set(faster)) > 0.95 * len(slow)


@pytest.mark.parametrize("round_s", [0.05, 0.2, 1.0])
def test_cameras_that_lose_different_frames_in_a_stalling_process_still_make_sets(round_s):
    """DDS keeps the last 13 frames of each, and a frame may have reached only some cameras when they are read."""
    chance, backlogs, sent = random.Random(0), [Backlog(0.15) for _ in range(4)], [0] * 4
    synchroniser, now_s, delays_s = Synchroniser(4, SyncSettings()), 0.0, []
    for _ in range(200):
        now_s += round_s * chance.uniform(0.5, 1.5)
        for index, backlog in enumerate(backlogs):
            newest = max(sent[index], int(now_s * 60 + chance.uniform(0, 0.5)))
            for frame in range(max(sent[index], newest - 13), newest):
                backlog.put(ns(frame / 60), frame)
            sent[index], frame = newest, backlog.take()
            synchroniser.add(index, ns(frame / 60), frame / 60, now_s)
        delays_s += [now_s - members(found)[0] for found in synchroniser.poll(now_s) if len(members(found)) >= 3]
    assert len(delays_s) > 140 and sorted(delays_s)[len(delays_s) // 2] < 0.35
    assert not any(state.off for state in synchroniser.cameras)


def starved(index, turn_s, chance, seconds=30):
    """The events of a camera at 30 Hz whose silhouette node needs about `turn_s` for a frame."""
    backlog, events, now_s, sent = Backlog(0.15), [], chance.uniform(0.1, 0.2), 0
    while now_s < seconds:
        newest = int(now_s * 30) + 1
        for frame in range(max(sent, newest - 13), newest):  # DDS keeps the last 13
            backlog.put(ns(frame / 30), frame / 30)
        sent, now_s = newest, now_s + turn_s * chance.uniform(0.4, 1.6)
        if backlog:
            time_s = backlog.take()
            events.append((now_s, index, time_s, time_s))
    return events


@pytest.mark.parametrize("turns_s", [(0.1,) * 4, (0.3,) * 4, (0.15, 0.25, 0.35, 0.45), (0.6,) * 4])
def test_cameras_that_are_starved_apart_still_make_sets_and_show_no_offset(turns_s):
    chance, verdicts = random.Random(0), set()
    cameras = [starved(index, turn_s, chance) for index, turn_s in enumerate(turns_s)]
    sets = [(now_s, found) for now_s, found in play(cameras, verdicts=verdicts) if now_s > 5]
    most = [now_s - members(found)[0] for now_s, found in sets if len(members(found)) >= 3]
    assert len(most) > 0.6 * 25 / max(turns_s) and max(most) < 3
    assert len({found.epoch for _, found in sets}) == 1 and True not in verdicts


def test_the_delay_of_one_starved_camera_is_never_taken_for_an_offset():
    verdicts = set()
    for seed in range(5):
        synchroniser = Synchroniser(4, SyncSettings(timeout_s=0.05))
        cameras = [*(camera(i, 10) for i in range(3)), starved(3, 0.1, random.Random(seed), 10)]
        assert len(play(cameras, synchroniser, verdicts)) == 300
    assert verdicts == {None, False}


def test_frames_that_were_lost_while_the_caller_was_busy_are_no_jump_in_time():
    synchroniser, epochs = Synchroniser(2, SyncSettings()), []
    for now_s in (0.0, 0.03, 4.0, 8.0):
        for index in range(2):
            synchroniser.add(index, ns(now_s), now_s, now_s)
        epochs += [found.epoch for found in synchroniser.poll(now_s)]
    assert epochs == [0] * 4
