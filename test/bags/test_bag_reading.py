import shutil
import tracemalloc

import numpy as np
import pytest
from bags.bag_scenes import CAMERAS, EPOCH_NS, PERIOD_NS, image, numbers_of, restamp, write_bag
from rosbags.rosbag2 import CompressionFormat, CompressionMode, Reader, StoragePlugin, Writer

from mocap_ros.errors import MocapError
from mocap_ros.formats.bag import is_bag, open_bag
from mocap_ros.formats.bag_cameras import BagCameras
from mocap_ros.formats.bag_reader import message_types
from mocap_ros.formats.bag_writer import BagWriter
from mocap_ros.formats.calibration import write_calibration
from mocap_ros.formats.source import open_recording
from mocap_ros.rig._strays import usable_stamps
from mocap_ros.settings import Settings
from mocap_ros.settings.input import InputSettings

ALL = list(range(10))
STORAGES = pytest.mark.parametrize("storage", ["mcap", "sqlite3"])


def storage_file(bag):
    return next(path for path in bag.iterdir() if path.name != "metadata.yaml")


def assert_true_cameras(recording):
    assert recording.rig.names == ["cam01", "cam02", "cam03"]
    for found, true in zip(recording.rig.cameras, CAMERAS, strict=True):
        assert np.allclose(found.packed, true.packed)


@STORAGES
def test_a_bag_opens_by_folder_metadata_or_file_and_without_metadata(tmp_path, storage):
    bag = write_bag(tmp_path / "bag", storage=storage).rename(tmp_path / "prise n°2 #1 100%")
    for path in (bag / "metadata.yaml", storage_file(bag), bag):
        recording = open_recording(path)
        assert_true_cameras(recording)
        assert numbers_of(recording, 2) == ALL
        (bag / "metadata.yaml").unlink(missing_ok=True)
    assert (recording.start_ns, recording.frame_count, recording.frame_rate_hz) == (EPOCH_NS, 10, 25.0)
    assert [frame.time_s for frame in recording.frames(0)] == [number * 4 / 100 for number in ALL]
    assert not is_bag(tmp_path)


@STORAGES
def test_splits_are_read_in_counting_order_and_an_empty_last_one_is_left(tmp_path, storage, caplog):
    (bag := tmp_path / "bag").mkdir()
    for count, split in enumerate((0, 9, 10)):
        part = storage_file(write_bag(tmp_path / f"part{split}", [2 * count, 2 * count + 1], storage))
        part.rename(bag / f"bag_{split}{part.suffix}")
    (bag / f"bag_11{part.suffix}").touch()
    assert numbers_of(open_bag(bag), 1) == list(range(6))
    assert "bag_11" in caplog.text
    (bag / "metadata.yaml").write_text("rosbag2_bagfile_information: {relative_file_paths: [bag_12.mcap]}")
    open_bag(bag)
    assert "not there: bag_12.mcap" in caplog.text


@pytest.mark.parametrize(("mode", "plugin"), [("FILE", "SQLITE3"), ("MESSAGE", "SQLITE3"), ("STORAGE", "MCAP")])
def test_each_kind_of_zstd_compression_needs_no_metadata(tmp_path, mode, plugin):
    writer = Writer(tmp_path / "small", version=9, storage_plugin=StoragePlugin[plugin])
    writer.set_compression(CompressionMode[mode], CompressionFormat.ZSTD)
    with Reader(write_bag(tmp_path / "bag")) as reader, writer:
        copies = {
            c.id: writer.add_connection(c.topic, c.msgtype, typestore=message_types()) for c in reader.connections
        }
        for connection, time_ns, data in reader.messages():
            writer.write(copies[connection.id], time_ns, data)
    (tmp_path / "small/metadata.yaml").unlink()
    assert numbers_of(open_bag(tmp_path / "small"), 0) == ALL


def test_an_mcap_whose_recorder_was_killed_is_read_as_far_as_it_goes(tmp_path, caplog):
    file = storage_file(write_bag(tmp_path / "bag", range(120)))
    file.write_bytes(cut := file.read_bytes()[:2_500_000])
    numbers = numbers_of(open_bag(file), 0)
    assert len(numbers) > 60 and numbers == list(range(len(numbers)))
    assert "not closed" in caplog.text and file.read_bytes() == cut


@STORAGES
def test_damage_anywhere_raises_only_our_own_error(tmp_path, storage):
    file = storage_file(write_bag(tmp_path / "bag", range(3), storage, topic="/{}/image_raw/compressed"))
    whole, random, refused = file.read_bytes(), np.random.default_rng(0), 0
    for _ in range(20):
        damaged = np.frombuffer(whole, np.uint8).copy()
        damaged[random.choice(np.flatnonzero(damaged), 8)] = random.integers(0, 256, 8)
        file.write_bytes(damaged.tobytes())
        try:
            numbers_of(open_bag(file), 0)
        except MocapError as error:
            refused += str(file) in str(error)
    assert refused > 3


@pytest.mark.parametrize(
    ("missing", "words"),
    [({"tf": None}, "no extrinsics for camera 'cam01'.*no transforms"), ({"info": False}, "/cam01/camera_info")],
)
def test_missing_calibration_is_named_and_a_file_makes_up_for_it(tmp_path, missing, words):
    bag = write_bag(tmp_path / "bag", **missing)
    with pytest.raises(MocapError, match=f"{words}.*--calibration"):
        open_bag(bag)
    write_calibration(tmp_path / "rig.toml", CAMERAS)
    assert_true_cameras(open_bag(bag, calibration=tmp_path / "rig.toml"))


def test_a_file_of_lenses_alone_is_completed_by_tf(tmp_path):
    write_calibration(tmp_path / "lenses.toml", CAMERAS, poses=False)
    assert_true_cameras(open_bag(write_bag(tmp_path / "bag", info=False), calibration=tmp_path / "lenses.toml"))
    with pytest.raises(MocapError, match="no extrinsics for camera 'cam01'"):
        open_bag(write_bag(tmp_path / "loose", range(2), tf=None), calibration=tmp_path / "lenses.toml")


def test_namespaced_compressed_topics_with_extrinsics_on_tf(tmp_path):
    recording = open_bag(write_bag(tmp_path / "bag", tf="/tf", topic="/lab/{}/color/image_raw/compressed"))
    assert_true_cameras(recording)
    assert numbers_of(recording, 0) == ALL


def test_a_files_distortion_is_not_applied_to_rectified_images(tmp_path):
    write_calibration(tmp_path / "rig.toml", CAMERAS)
    for info in (True, False):
        bag = write_bag(tmp_path / f"bag{info}", topic="/{}/image_rect_color", info=info)
        camera = open_bag(bag, calibration=tmp_path / "rig.toml").rig.cameras[1]
        assert not camera.distortion.any() and np.allclose(camera.centre, CAMERAS[1].centre)


def test_depth_overlays_and_second_copies_are_not_cameras(tmp_path):
    topics = ["/left/image_rect", "/left/image_raw/compressed", "/left/depth/image_raw", "/mocap/overlay", "/image_2"]
    with BagWriter(tmp_path / "bag") as writer:
        for topic in [*topics, "/left/silhouette"]:
            writer.write(topic, image(0, EPOCH_NS, "frame"), EPOCH_NS)
    bag = BagCameras(tmp_path / "bag")
    footage = bag.footage("images", bag.names())
    assert {name: each.topic for name, each in footage.items()} == {"left": topics[1], "image_2": topics[4]}
    assert bag.names("masks") == ["left"]


def test_a_broken_camera_can_be_left_out(tmp_path):
    def edit(camera, number, message):
        message.encoding = "32FC1" if camera == 1 else "bgr8"

    bag = write_bag(tmp_path / "bag", edit=edit)
    with pytest.raises(MocapError, match=r"/cam02/image_raw.*32FC1"):
        open_bag(bag)
    assert open_bag(bag, cameras=["Cam_3", "cam1"]).rig.names == ["cam01", "cam03"]


def test_broken_images_leave_gaps_and_one_warning(tmp_path, caplog):
    def edit(camera, number, message):
        if camera == 1 and number in (0, 4):
            message.data = message.data[:100]
        return image(number, EPOCH_NS + 6 * PERIOD_NS, "", (32, 32)) if (camera, number) == (1, 6) else None

    assert numbers_of(open_bag(write_bag(tmp_path / "bag", edit=edit)), 1) == [None, 1, 2, 3, None, 5, None, 7, 8, 9]
    assert caplog.text.count("leaving out") == 1


def test_swapped_repeated_zero_and_wild_stamps(tmp_path):
    def edit(camera, number, message):
        true = {2: 3, 3: 2, 5: 4}.get(number, number)
        if camera == 0:
            return image(true, {7: 0, 9: 5}.get(number, EPOCH_NS + true * PERIOD_NS), "cam01_optical")

    recording = open_bag(write_bag(tmp_path / "bag", range(12), edit=edit))
    assert numbers_of(recording, 0) == [0, 1, 2, 3, 4, None, 6, None, 8, None, 10, 11]
    assert numbers_of(recording, 1) == list(range(12))


def test_a_recording_of_a_looped_replay_keeps_every_lap_in_step(tmp_path):
    def edit(camera, number, message):
        restamp(message, EPOCH_NS + number % 40 * PERIOD_NS)

    recording = open_bag(write_bag(tmp_path / "bag", range(120), edit=edit))
    assert numbers_of(recording, 0) == numbers_of(recording, 2) == list(range(120))


@pytest.mark.parametrize(("period_ns", "words"), [(0, "not stamped"), (PERIOD_NS, "different clocks")])
def test_useless_stamps_give_way_to_the_recorders_times(tmp_path, caplog, period_ns, words):
    def edit(camera, number, message):
        if camera == 1:
            restamp(message, number * period_ns)

    recording = open_bag(write_bag(tmp_path / "bag", edit=edit))
    assert numbers_of(recording, 0) == numbers_of(recording, 1) == ALL
    assert words in caplog.text


def test_a_camera_400_ms_off_is_reported(tmp_path, caplog):
    def edit(camera, number, message):
        restamp(message, EPOCH_NS + (number + 10 * (camera == 2)) * PERIOD_NS)

    open_bag(write_bag(tmp_path / "bag", range(30), edit=edit))
    assert "/cam03/image_raw are +400 ms" in caplog.text


@pytest.mark.slow
def test_frames_are_streamed_not_loaded(tmp_path):
    def edit(camera, number, message):
        return image(number, EPOCH_NS + number * PERIOD_NS, message.header.frame_id, (320, 240))

    bag = write_bag(tmp_path / "bag", range(80), edit=edit)
    tracemalloc.start()
    numbers = numbers_of(open_bag(bag), 0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert numbers == list(range(80)) and peak < storage_file(bag).stat().st_size / 6
    shutil.rmtree(bag)


def test_sample_bags_give_their_images_and_say_what_they_lack(shared):
    samples = shared / "formats/rosbag2"
    (soccer,) = BagCameras(samples / "camera_mcap").footage("images", ["camera"]).values()
    (frame,) = soccer.frames()
    assert frame.pixels.shape == (480, 640, 3) and frame.pixels.std() > 20
    (tiny,) = BagCameras(samples / "images_sqlite3").footage("images", ["camera"]).values()
    assert [(frame.time_s, frame.pixels.shape) for frame in tiny.frames(grey=True)] == [(t, (2, 2)) for t in (0, 1, 2)]
    for name, words in {
        "camera_mcap": "no intrinsics",
        "all_types_mcap": "truncated",
        "all_types_sqlite3": "truncated",
    }.items():
        with pytest.raises(MocapError, match=words):
            open_recording(samples / name)


def test_a_ros_1_bag_is_sent_to_the_converter(tmp_path):
    (tmp_path / "old.bag").write_bytes(b"#ROSBAG V2.0\n")
    with pytest.raises(MocapError, match="rosbags-convert"):
        open_recording(tmp_path / "old.bag")


@pytest.mark.parametrize(
    ("strays", "periods"),
    [([7], -25), ([7], -9), ([0], -2), ([0], -20), ([0, 1, 2], -75), ([1], -2), ([20, 21, 22, 23], -40), ([59], 20)],
)
def test_stray_stamps_are_left_out_and_never_become_time_0(tmp_path, caplog, strays, periods):
    def edit(camera, number, message):
        if camera == 2 and number in strays:
            restamp(message, EPOCH_NS + (number + periods) * PERIOD_NS + 1)

    recording = open_bag(write_bag(tmp_path / "bag", range(60), edit=edit))
    assert recording.start_ns == EPOCH_NS
    shown = [(round(frame.time_s * 25, 6), frame.pixels.flat[0]) for frame in recording.frames(2) if frame]
    assert shown == [(number, number) for number in range(60) if number not in strays]
    assert f"{len(strays)} zero or stray" in caplog.text


def test_a_recorder_that_stalls_and_a_camera_that_drops_frames_cost_no_stamp():
    stamps = EPOCH_NS + np.delete(np.arange(100), [3, *range(50, 70)]) * PERIOD_NS
    received = stamps.copy()
    received[:6], received[30:40] = stamps[6], stamps[40]
    assert usable_stamps(stamps, received).all()


@pytest.mark.parametrize(
    ("periods", "delays"),
    [(-10, "cam03=-0.4"), (10, "cam03=0.4"), (-3, "cam03=-0.12"), (-40, ""), (40, ""), (-40, "cam03=-1.6")],
)
def test_time_0_is_the_first_stamp_once_a_wrong_clock_is_corrected(tmp_path, periods, delays):
    def edit(camera, number, message):
        restamp(message, EPOCH_NS + (number + periods * (camera == 2)) * PERIOD_NS)

    recording = open_bag(
        write_bag(tmp_path / "bag", range(50), edit=edit), Settings(input=InputSettings(delays_s=delays))
    )
    assert recording.start_ns == EPOCH_NS
    assert numbers_of(recording, 0) == numbers_of(recording, 2) == list(range(50))
    assert next(recording.frames(0)).time_s == 0
