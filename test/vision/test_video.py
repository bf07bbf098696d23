from fractions import Fraction

import av
import cv2
import numpy as np
import pytest
from vision.pictures import SIZE, figure, film

from mocap_ros.errors import MocapError
from mocap_ros.formats.video import VideoWriter, open_footage
from mocap_ros.rig.camera import Camera
from mocap_ros.rig.volume import Volume
from mocap_ros.settings import Settings
from mocap_ros.vision.resolution import shrink, working_size

IMAGES = [film(i, figure(60 + 20 * i), noise=0) for i in range(8)]


def write(path, images=IMAGES, rate_hz=30.0, lossless=False):
    with VideoWriter(path, images[0].shape[1::-1], rate_hz, lossless) as writer:
        for image in images:
            writer.write(image)
    return path


@pytest.mark.parametrize("name", ["a.mp4", "a.mkv", "a.avi", "a.ts", "a.h264", "http:é %d.mov"])
def test_every_container_gives_each_frame_at_its_exact_time(tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    footage = open_footage(write(name, rate_hz=30000 / 1001))
    frames = list(footage.frames())
    assert footage.size == SIZE and footage.frame_rate_hz == pytest.approx(29.97, abs=1e-3)
    np.testing.assert_allclose(footage.times_s, np.arange(8) * 1.001 / 30, atol=1e-6)
    assert [frame.time_s for frame in frames] == footage.times_s.tolist()
    for frame, image in zip(frames, IMAGES, strict=True):
        assert frame.pixels.flags.c_contiguous and frame.pixels.flags.writeable
        assert cv2.absdiff(frame.pixels, image).mean() < 3.5


@pytest.mark.parametrize("grey", [False, True])
def test_lossless_frames_of_an_odd_size_come_back_unchanged(tmp_path, grey):
    images = [image[:51, :77, 0] if grey else image[:51, :77] for image in IMAGES]
    frames = open_footage(write(tmp_path / "a.mkv", images, lossless=True)).frames(grey=grey)
    np.testing.assert_array_equal([frame.pixels for frame in frames], images)


def encode(path, stamps_ms=(0,), turn_deg=0, **colour):
    with av.open(str(path), "w") as container:
        stream = container.add_stream("libx264", rate=30, width=SIZE[0], height=SIZE[1], options={"crf": "8"})
        stream.codec_context.time_base = Fraction(1, 1000)
        for name, value in colour.items():
            setattr(stream.codec_context, name, value)
        if turn_deg:
            if not hasattr(stream, "set_display_rotation"):
                pytest.skip("this PyAV cannot write a rotation tag")
            stream.set_display_rotation(-turn_deg)
        for stamp in stamps_ms:
            picture = av.VideoFrame.from_ndarray(IMAGES[0][..., ::-1].copy(), format="rgb24")  # bgr24 is rounded down
            picture = picture.reformat(format="yuv420p", **{f"dst_{name}": value for name, value in colour.items()})
            picture.pts, picture.time_base = stamp, Fraction(1, 1000)
            container.mux(stream.encode(picture))
        container.mux(stream.encode(None))
    return open_footage(path)


def test_a_variable_frame_rate_keeps_its_stamps(tmp_path):
    footage = encode(tmp_path / "a.mkv", (500, 533, 580, 700, 711))
    assert [frame.time_s for frame in footage.frames()] == pytest.approx([0, 0.033, 0.08, 0.2, 0.211])


@pytest.mark.parametrize("turn_deg", [90, 180, 270])
def test_a_rotation_tag_is_applied(tmp_path, turn_deg):
    footage, plain = encode(tmp_path / "a.mp4", turn_deg=turn_deg), encode(tmp_path / "b.mp4")
    turns, step = -turn_deg // 90, -1 if turn_deg % 180 else 1
    assert footage.rotation_deg == turn_deg and footage.size == SIZE[::step]
    for size in (footage.size, (footage.size[0] // 2, footage.size[1] // 2)):
        np.testing.assert_array_equal(
            next(footage.frames(size)).pixels, np.rot90(next(plain.frames(size[::step])).pixels, turns)
        )


@pytest.mark.parametrize("colour", [{}, {"colorspace": 1}, {"color_range": 2}], ids=["bt601", "bt709", "full range"])
def test_colours_are_true_whether_or_not_the_planes_are_shrunk_first(tmp_path, colour):
    footage = encode(tmp_path / "a.mp4", **colour)
    for size in (SIZE, (100, 73)):
        miss = next(footage.frames(size)).pixels.astype(float) - shrink(IMAGES[0], size)
        assert np.abs(miss[size[1] // 2 :].mean(axis=(0, 1))).max() < 2.5


def test_images_are_read_in_counting_order_and_must_be_of_one_size(tmp_path):
    for number, image in zip((2, 10, 1), IMAGES, strict=False):
        cv2.imwrite(str(tmp_path / f"frame{number}.PNG"), image)
    (tmp_path / "notes.txt").write_text("")
    (tmp_path / "._frame1.png").write_text("")
    frames = list(open_footage(tmp_path, 10.0).frames())
    assert [frame.time_s for frame in frames] == [0, 0.1, 0.2]
    np.testing.assert_array_equal([frame.pixels for frame in frames], [IMAGES[2], IMAGES[0], IMAGES[1]])
    cv2.imwrite(str(tmp_path / "frame11.png"), IMAGES[0][:50])
    with pytest.raises(MocapError, match="frame11"):
        list(open_footage(tmp_path).frames())


@pytest.mark.parametrize("name", ["a.mp4", "a.mkv", "a.png"])
@pytest.mark.parametrize("content", [None, b"", b"version https://git-lfs.github.com/spec/v1\n"])
def test_what_is_not_footage_is_refused_by_name(tmp_path, name, content):
    if content is not None:
        (tmp_path / name).write_bytes(content)
    with pytest.raises(MocapError, match=name):
        open_footage(tmp_path / name)


@pytest.mark.parametrize("name", ["a.mp4", "a.mkv", "a.avi"])
def test_damaged_videos_give_ordered_frames_or_a_refusal(tmp_path, name):
    whole, random = write(tmp_path / name).read_bytes(), np.random.default_rng(0)
    for trial in range(25):
        damaged = np.frombuffer(whole, np.uint8)[: random.integers(len(whole)) if trial % 3 == 0 else None].copy()
        damaged[random.integers(len(damaged), size=20)] = random.integers(256, size=20)
        (tmp_path / name).write_bytes(damaged.tobytes())
        try:
            footage = open_footage(tmp_path / name)
            frames = list(footage.frames())
        except MocapError as error:
            assert name in str(error)
            continue
        assert all(frame.pixels.shape[1::-1] == footage.size for frame in frames)
        assert (np.diff([frame.time_s for frame in frames]) > 0).all()


def test_the_writer_refuses_a_wrong_size_and_a_missing_folder(tmp_path):
    with pytest.raises(MocapError, match="size"):
        write(tmp_path / "a.mp4", [IMAGES[0], IMAGES[0][:50]])
    with pytest.raises(MocapError, match="missing"):
        write(tmp_path / "missing/a.mp4")


@pytest.mark.parametrize("factor", [2, 3, 4, 5])
def test_shrinking_keeps_a_point_where_the_resized_camera_puts_it(factor):
    camera = Camera("a", (601, 483), [[500, 0, 300], [0, 500, 240], [0, 0, 1]])
    point, size = np.array([0.613, -0.377, 2.0]), (601 // factor, 483 // factor)
    spot = np.exp(-((np.indices(camera.size).T - camera.project(point)) ** 2).sum(axis=2) / 200)
    small = shrink((255 * spot).round().astype(np.uint8), size).astype(float)
    centre = (np.indices(size).T * small[..., None]).sum(axis=(0, 1)) / small.sum()
    np.testing.assert_allclose(centre, camera.resized(size).project(point), atol=0.03)


@pytest.mark.parametrize(
    ("size", "focal_px", "expected"),
    [((640, 480), 1200, (640, 480)), ((1920, 1080), 2200, (640, 360)), ((3840, 2160), 700, (3840, 2160))],
)
def test_the_working_size_follows_the_persons_height_and_is_its_own_working_size(size, focal_px, expected):
    camera = Camera("a", size, [[focal_px, 0, 0], [0, focal_px, 0], [0, 0, 1]])
    volume = Volume((-1, -1, 3), (1, 1, 5))
    assert working_size(camera, volume, Settings()) == expected
    assert working_size(camera.resized(expected), volume, Settings()) == expected


def test_a_damaged_packet_that_the_decoder_conceals_is_warned_of_once(tmp_path, caplog):
    path = write(tmp_path / "a.mp4")
    assert len(list(open_footage(path).frames())) == 8 and not caplog.text
    with av.open(str(path)) as container:
        packet = next(container.demux())
        middle = packet.pos + packet.size * 2 // 3
    whole = path.read_bytes()
    path.write_bytes(whole[:middle] + b"\0\0\1\0" * 20 + whole[middle + 80 :])
    footage = open_footage(path)
    assert len(list(footage.frames())) == len(list(footage.frames())) == 8
    assert caplog.text.count("a.mp4 is damaged") == 1


@pytest.mark.parametrize("name", ["a.png", "a.tif", "a.mkv"])
def test_twelve_bits_in_a_file_of_sixteen(tmp_path, name):
    grey = np.arange(256, dtype=np.uint8).reshape(16, 16)
    samples = np.round(grey * (4095 / 255)).astype(np.uint16)
    if name == "a.mkv":
        with av.open(str(tmp_path / name), "w") as container:
            stream = container.add_stream("ffv1", rate=30, width=16, height=16, pix_fmt="gray16le")
            container.mux(stream.encode(av.VideoFrame.from_ndarray(samples, format="gray16le")) + stream.encode(None))
    else:
        cv2.imwrite(str(tmp_path / name), samples)
    assert np.array_equal(next(open_footage(tmp_path / name).frames()).pixels, np.dstack([grey] * 3))
