import array
from types import SimpleNamespace

import cv2
import numpy as np
import pytest

from mocap_ros.errors import MocapError
from mocap_ros.formats.image_encodings import compress_image, compress_mask, decode_image, decode_mask

COLOUR = (40, 120, 200)
NOISE = np.random.default_rng(0).integers(0, 256, (12, 16, 3), np.uint8)


def raw(samples, encoding, padding=0, big_endian=False, container=bytes):
    height, width = samples.shape[:2]
    rows = samples.astype(samples.dtype.newbyteorder(">" if big_endian else "<")).reshape(height, -1)
    rows = np.pad(np.ascontiguousarray(rows).view(np.uint8), ((0, 0), (0, padding)), constant_values=99)
    data = container(rows.tobytes())
    return SimpleNamespace(
        width=width, height=height, encoding=encoding, step=rows.shape[1], is_bigendian=big_endian, data=data
    )


def compressed(description, data):
    return SimpleNamespace(format=description, data=bytes(data))


def mosaic(pattern):
    return np.tile(np.array([COLOUR["bgr".index(letter)] for letter in pattern], np.uint8).reshape(2, 2), (6, 8))


@pytest.mark.parametrize("padding", [0, 3])
@pytest.mark.parametrize(("bits", "big_endian"), [(8, False), (16, False), (16, True)])
@pytest.mark.parametrize("layout", ["bgr", "rgb", "bgra", "rgba", "mono"])
def test_every_layout_with_odd_padding_and_either_byte_order(layout, bits, big_endian, padding):
    channels = {"b": NOISE[..., 0], "g": NOISE[..., 1], "r": NOISE[..., 2], "a": NOISE[..., 0] // 2}
    samples = np.dstack([channels[letter] for letter in layout.replace("mono", "g")])
    if bits == 16:  # unequal bytes, so that the wrong order shows
        samples = np.minimum(samples.astype(np.uint32) * 257 + 100, 65535).astype(np.uint16)
    image = decode_image(raw(samples, f"{layout}{bits}", padding, big_endian))
    assert np.array_equal(image, NOISE[..., [1, 1, 1]] if layout == "mono" else NOISE)
    assert image.dtype == np.uint8 and image.flags.c_contiguous and image.flags.writeable


@pytest.mark.parametrize("pattern", ["rggb", "bggr", "gbrg", "grbg"])
def test_bayer_patterns_keep_red_and_blue_apart(pattern):
    png = cv2.imencode(".png", mosaic(pattern))[1]
    for message in (
        raw(mosaic(pattern), f"bayer_{pattern}8", padding=2),
        raw(mosaic(pattern).astype(np.uint16) * 257, f"bayer_{pattern}16"),
        compressed(f"bayer_{pattern}8; png compressed ", png),
    ):
        assert (decode_image(message) == COLOUR).all()


@pytest.mark.parametrize("encoding", ["yuyv", "yuv422_yuy2", "uyvy", "yuv422"])
def test_packed_yuv_under_old_and_new_names(encoding):
    red = {"y": 81, "u": 90, "v": 240}  # BT.601
    order = "uyvy" if encoding in ("uyvy", "yuv422") else "yuyv"
    samples = np.tile(np.array([red[letter] for letter in order], np.uint8).reshape(1, 2, 2), (4, 3, 1))
    assert np.abs(decode_image(raw(samples, encoding, padding=4)).astype(int) - (0, 0, 255)).max() <= 2


def test_bgr8_from_rclpy_is_not_copied():
    message = raw(NOISE, "bgr8", container=lambda data: array.array("B", data))
    assert np.shares_memory(decode_image(message), np.frombuffer(message.data, np.uint8))


def test_compressed_images_honour_the_stored_order():
    png = cv2.imencode(".png", NOISE)[1]
    assert np.array_equal(decode_image(compressed("rgb8; png compressed bgr8", png)), NOISE)
    assert np.array_equal(decode_image(compressed("rgb8; png compressed rgb8", png)), NOISE[..., ::-1])
    assert np.array_equal(decode_image(compressed("", png)), NOISE)
    assert np.array_equal(decode_image(compressed(*compress_image(NOISE, lossless=True))), NOISE)


def test_masks_survive_labels_jpeg_ringing_and_one_bit_png():
    mask = cv2.circle(np.zeros((48, 64), np.uint8), (30, 20), 15, 255, -1)
    for message in (
        raw(mask, "mono8"),
        raw(mask // 255, "8UC1"),
        raw(mask.astype(np.uint16) // 85, "mono16"),
        raw(np.dstack([mask] * 3), "rgb8"),
        compressed(*compress_image(mask)),
        compressed(*compress_mask(mask)),
    ):
        assert np.array_equal(decode_mask(message), mask)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"data": b"\0" * 100}, "truncated: 100 bytes of 576"),
        ({"encoding": "32FC1"}, "'32FC1' is unknown"),
        ({"encoding": "bgr888"}, "Did you mean 'bgr8'"),
        ({"step": 10}, "48 bytes a row"),
        ({"width": 0}, "0x12"),
        ({"encoding": "yuyv", "width": 15}, "odd width"),
    ],
)
def test_broken_raw_images_are_refused_with_their_cause(change, words):
    with pytest.raises(MocapError, match=words):
        decode_image(SimpleNamespace(**{**vars(raw(NOISE, "bgr8")), **change}))


@pytest.mark.parametrize("lossless", [False, True])
def test_a_compressed_image_cut_anywhere_is_refused(lossless):
    description, data = compress_image(NOISE, lossless)
    for length in range(0, len(data) - 20, 17):
        with pytest.raises(MocapError):
            decode_image(compressed(description, data[:length]))


def test_random_headers_raise_only_our_own_error():
    random = np.random.default_rng(1)
    decoded = 0
    for _ in range(1500):
        width, height, step = random.integers(0, [6, 6, 30]).tolist()
        encoding = str(
            random.choice(
                ["bgr8", "rgba16", "mono16", "uyvy", "bayer_rggb8", "bayer_grbg16", "nv12", "nv24", "i420", ""]
            )
        )
        fields = {"encoding": encoding, "step": step, "is_bigendian": step % 2, "data": random.bytes(90)}
        try:
            image = decode_image(SimpleNamespace(width=width, height=height, **fields))
        except MocapError:
            continue
        decoded += 1
        assert image.shape == (height, width, 3) or (encoding in ("nv12", "nv24", "i420") and step * height == 90)
    assert decoded > 100


@pytest.mark.parametrize("stated", ["luma", "all in step", "all in height"])
@pytest.mark.parametrize(
    ("encoding", "order", "cell"),
    [
        ("nv12", "uv", (2, 2)), ("nv21", "vu", (2, 2)), ("nv16", "uv", (1, 2)), ("nv24", "uv", (1, 1)),
        ("i420", "u v", (2, 2)), ("YV12", "v u", (2, 2)),
    ],
)  # fmt: skip
def test_planar_yuv_however_the_driver_counts_its_chroma(encoding, order, cell, stated):
    colours = {"y": (81, 41), "u": (90, 240), "v": (240, 110)}  # red above, and blue below

    def plane(letters, down=1, across=1):
        halves = np.array([colours[letter] for letter in letters], np.uint8).T[:, None]
        return np.tile(halves.repeat(6 // down, axis=0), (1, 16 // across, 1)).tobytes()

    data = plane("y") + b"".join(plane(letters, *cell) for letters in order.split())
    height, step = {"luma": (12, 16), "all in step": (12, len(data) // 12), "all in height": (len(data) // 16, 16)}[
        stated
    ]
    image = decode_image(SimpleNamespace(width=16, height=height, encoding=encoding, step=step, data=data)).astype(int)
    assert image.shape == (12, 16, 3)
    assert np.abs(image[:4] - (0, 0, 255)).max() <= 2 and np.abs(image[8:] - (255, 0, 0)).max() <= 2


@pytest.mark.parametrize("bits", [8, 10, 12, 14, 16])
def test_deep_samples_fill_the_range_that_they_use(bits):
    samples = np.round(NOISE * ((2**bits - 1) / 255)).astype(np.uint16)
    for message in (
        raw(samples, "bgr16"),
        raw(samples, "16UC3", big_endian=True),
        raw(samples[..., ::-1], f"RGB{max(bits, 10)}"),
        compressed("bgr16; png compressed bgr16", cv2.imencode(".png", samples)[1]),
    ):
        assert np.array_equal(decode_image(message), NOISE)


def test_the_names_and_samples_of_other_drivers():
    assert (decode_image(raw(mosaic("grbg"), "BayerGR8")) == COLOUR).all()
    assert (decode_image(raw(mosaic("rggb").astype(np.uint16) * 16, "BayerRG12")).astype(int) - COLOUR).min() >= -1
    assert np.array_equal(decode_image(raw(NOISE[..., ::-1], "RGB8Packed")), NOISE)
    assert np.array_equal(decode_image(raw((NOISE / 255).astype(np.float32), "32FC3")), NOISE)
    assert np.array_equal(decode_image(raw(NOISE[..., 0].astype(np.int16), "16SC1")), NOISE[..., [0, 0, 0]])
    jpeg = cv2.imencode(".jpg", np.full((8, 8, 3), 77, np.uint8))[1]
    assert (decode_image(raw(jpeg.reshape(1, -1), "mjpeg")) == 77).all()
