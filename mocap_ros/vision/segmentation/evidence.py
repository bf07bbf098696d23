"""How much likelier each cell is to show a person than the background, and how alike neighbours are.

    odds = log( palette(colour) / (chroma * (lit + shadow) + smear) )

`chroma` is the density of the chroma that a change of light does not explain, `lit` that of the luma under noise,
and `shadow` that of the share of light lost. `smear` covers what video codecs do near movement. All have heavy tails.
"""

from mocap_ros._simd import (
    Lanes,
    bits,
    full,
    look_up,
    lowest_bit,
    rough_inverse,
    rough_inverse_root,
    rough_log,
    store,
    total,
    where,
)
from mocap_ros.arrays import Array
from mocap_ros.compiled import inline_kernel, int64, loop_kernel
from mocap_ros.vision.segmentation.cells import (
    MARGIN_X,
    MARGIN_Y,
    TILE,
    cell_colours,
    expect,
    expect_pixels,
    get,
    get_one,
    put,
    to_yuv,
)
from mocap_ros.vision.segmentation.palette import colour_bin
from mocap_ros.vision.segmentation.scene_planes import CHROMA_VARIANCE, EDGE, LUMA_VARIANCE, lit_colours

# The working planes. MISS is luma less the background's, and LOSS the same as a percentage of light lost.
# MISS_U and MISS_V are chroma less the background's under that loss. SPARE and BELIEF belong to the stage at work.
ODDS, DOWN, SPARE, BELIEF, LUMA, U, V, MISS, MISS_U, MISS_V, LOSS, BELOW, BIN, RIGHT, LABEL = range(15)
ABOVE = BELIEF  # done with before there are beliefs
PLANES = 15

_ROWS_AHEAD = 10  # how far prefetching runs before the work
_DARK = 4.0
_LEAST_ODDS, _MOST_ODDS = -2.0, 4.0  # neighbours' errors are alike, so that no cell may be too sure
_SHADOW_SHARE, _HIGHLIGHT_SHARE, _HIGHLIGHT_DEPTH = 0.3, 0.09, 0.04
_SMEAR_LEVELS = 16.0
_SMOOTH_SIGMAS = 5.0
_STILL_SIGMAS, _STILL = 3.0, -1000.0  # a row of cells so near the background is marked thus, and not weighed
_DEEPEST_SHADOW = 1.45  # times the depth of a deep one
_STRONGEST_TINT = 0.12
_SURELY_NOT_BACKGROUND = 5e-6  # a density
_BOND, _WEAKEST_BOND, _BOND_CONTRAST = 10.0, 0.15, 32.0


@loop_kernel
def compare(image: Array, scene: Array, gain: Array, tint: Array, rows: Array, work: Array) -> None:
    """Fill in the planes from LUMA to LOSS. `tint` is the U and V that shadows gain for each level of luma lost."""
    for index in range(len(rows)):
        y, x = int64(rows[index, 0]), int64(rows[index, 1])
        ahead = min(index + _ROWS_AHEAD, len(rows) - 1)
        next_y, next_x = int64(rows[ahead, 0]), int64(rows[ahead, 1])
        expect_pixels(image, next_y, next_x)
        expect(scene, 0, EDGE + 1, next_y, next_x)
        expect(work, LUMA, LOSS + 1, next_y, next_x)
        seen = cell_colours(image, y, x)
        luma, u, v = to_yuv(seen[0], seen[1], seen[2])
        blue, green, red = lit_colours(scene, gain, y, x, seen)
        lit, lit_u, lit_v = to_yuv(blue, green, red)
        shade = min((luma + _DARK) / (lit + _DARK), 1.5)
        lost = min(max(lit - luma, 0), 0.5 * lit)
        misses = luma - lit, u - shade * lit_u - tint[0] * lost, v - shade * lit_v - tint[1] * lost
        for plane, values in enumerate((luma, u, v, misses[0], misses[1], misses[2], 100 * (1 - shade))):
            put(work, LUMA + plane, y, x, values)


@loop_kernel
def clear_tiles(before: Array, active: Array, work: Array) -> None:
    """Zero the tiles that are no longer active, which their neighbours still read."""
    for row in range(active.shape[0]):
        for column in range(active.shape[1]):
            if before[row, column] and not active[row, column]:
                for plane in range(SPARE, PLANES):
                    for y in range(row * TILE, (row + 1) * TILE):
                        put(work, plane, y, column * TILE, full(0))


@inline_kernel
def _variances(scene: Array, noise: Array, y: int, x: int) -> tuple[Lanes, Lanes]:
    """Of luma and chroma: the cell's own, the image's, and a share of any edge, which codecs and vibration move."""
    edge = get(scene, EDGE, y, x)
    return (
        noise[2] * (get(scene, LUMA_VARIANCE, y, x) + (0.6 * noise[0] * noise[0] + 1.0) + 0.002 * edge * edge),
        noise[2] * (get(scene, CHROMA_VARIANCE, y, x) + (0.2 * noise[1] * noise[1] + 0.5) + 0.00025 * edge * edge),
    )


@inline_kernel
def _bend(work: Array, y: int, x: int, reach: int) -> Lanes:
    """The larger second difference of LOSS: nothing on the ramp of a penumbra, much at an outline or on a pattern."""
    here = get(work, LOSS, y, x)
    across = _rise(here, get(work, LOSS, y, x - reach)) + _rise(here, get(work, LOSS, y, x + reach))
    down = _rise(here, get(work, LOSS, y - reach, x)) + _rise(here, get(work, LOSS, y + reach, x))
    return max(abs(across), abs(down))


@inline_kernel
def _rise(here: Lanes, there: Lanes) -> Lanes:
    return where(there, there - here, 0)  # a zero lies outside the active tiles


@inline_kernel
def _arrive(work: Array, plane: int, y: int, x: int, from_y: int) -> None:
    before = get(work, plane, from_y, x - 1) + get(work, plane, from_y, x) + get(work, plane, from_y, x + 1)
    put(work, plane, y, x, max(min(before * (1 / 3) + get(work, SPARE, y, x), 6), 0))


@loop_kernel
def enclose(scene: Array, noise: Array, rows: Array, work: Array) -> None:
    """Fill in ABOVE and BELOW: how rough the way to each cell is from the open background on that side.

    Light fades into a shadow, whereas clothes of a shadow's colour lie behind a sharp outline and are uneven.
    Bends add to the roughness. Smooth cells let it fall again, unchanged ones fastest and very dark ones hardly.
    A row in which nothing has changed, and which held nobody in the last image, is marked in SPARE as still.
    """
    for index in range(len(rows)):
        y, x = int64(rows[index, 0]), int64(rows[index, 1])
        expect(work, SPARE, ABOVE + 1, y + 3, x)
        expect(work, BELOW, BELOW + 1, y, x)
        expect(work, LABEL, LABEL + 1, y + 4, x)
        miss, (luma_variance, chroma_variance) = get(work, MISS, y, x), _variances(scene, noise, y, x)
        changed = miss * miss * chroma_variance + _squared_tint(work, y, x) * luma_variance
        if not bits((changed > _STILL_SIGMAS**2 * luma_variance * chroma_variance) + get(work, LABEL, y, x)):
            put(work, SPARE, y, x, full(_STILL))
            continue
        per_sigma = rough_inverse_root(luma_variance)
        lit = get(work, LUMA, y, x) - miss + _DARK
        bend = (0.005 * _bend(work, y, x, 1) + 0.007 * _bend(work, y, x, 2)) * lit * per_sigma
        rough = min(bend - _SMOOTH_SIGMAS, 3)
        rough *= where(rough > 0, 0.35, 3 - 0.03 * get(work, LOSS, y, x))
        put(work, SPARE, y, x, rough - 2 * (miss * miss < 4 * luma_variance))
    for index in range(len(rows)):  # each way waits on its last row, so both go side by side
        y, x = int64(rows[index, 0]), int64(rows[index, 1])
        _arrive(work, ABOVE, y, x, y - 1)
        y, x = int64(rows[len(rows) - 1 - index, 0]), int64(rows[len(rows) - 1 - index, 1])
        _arrive(work, BELOW, y, x, y + 1)


@inline_kernel
def _over_student(square: Lanes) -> Lanes:
    """1 / the density of Student's t with five degrees of freedom, at a squared distance."""
    tail = 1 + 0.2 * square
    return (tail * tail) * (tail * (1 / 0.38))


@inline_kernel
def _squared_tint(work: Array, y: int, x: int) -> Lanes:
    u, v = get(work, MISS_U, y, x), get(work, MISS_V, y, x)
    return u * u + v * v


@inline_kernel
def _contrast(work: Array, first: int, y: int, x: int, to_y: int, to_x: int) -> Lanes:
    luma = get(work, first, y, x) - get(work, first, to_y, to_x)
    u = get(work, first + 1, y, x) - get(work, first + 1, to_y, to_x)
    v = get(work, first + 2, y, x) - get(work, first + 2, to_y, to_x)
    return luma * luma + 2 * (u * u + v * v)


@inline_kernel
def _background(scene: Array, noise: Array, shadow_depth: float, work: Array, y: int, x: int) -> tuple[Lanes, Lanes]:
    """The log density of the cells as background, and whether they are surely none."""
    miss, loss, tint = get(work, MISS, y, x), 0.01 * get(work, LOSS, y, x), _squared_tint(work, y, x)
    luma_variance, chroma_variance = _variances(scene, noise, y, x)
    nearby = max(_squared_tint(work, y - 1, x), _squared_tint(work, y + 1, x))
    nearby = max(nearby, max(_squared_tint(work, y, x - 1), _squared_tint(work, y, x + 1)))
    # A shadow's tint varies, and subsampled chroma bleeds in from a neighbour.
    chroma_variance += 0.001 * miss * miss + 0.04 * max(nearby - tint, 0)
    spread, cubed = chroma_variance + tint * (1 / 6), chroma_variance * chroma_variance * chroma_variance
    chroma = 0.159 * cubed * rough_inverse((spread * spread) * (spread * spread))

    spread = luma_variance + 0.2 * miss * miss
    cubed = luma_variance * luma_variance * luma_variance
    lit = 0.38 * cubed * rough_inverse_root(luma_variance) * rough_inverse(spread * spread * spread)
    per_depth = where(loss > 0, 1 / (shadow_depth + 1e-3), 1 / _HIGHLIGHT_DEPTH)
    depth = min(max(loss, 0) * per_depth * (1 / _DEEPEST_SHADOW), 8)
    cube, enclosed = depth * depth * depth, min(min(get(work, ABOVE, y - 1, x), get(work, BELOW, y + 1, x)), 2.5)
    doubt = ((1 + enclosed) * (1 + enclosed)) * ((1 + enclosed) * (1 + enclosed))
    rarity = _over_student(loss * loss * per_depth * per_depth) * (1 + (cube * cube) * (cube * cube))
    shadow = where(loss > 0, 2 * _SHADOW_SHARE, 2 * _HIGHLIGHT_SHARE) * per_depth
    shadow *= rough_inverse((get(work, LUMA, y, x) - miss + _DARK) * doubt * rarity)
    smear = (0.016 + 0.002 * get(scene, EDGE, y, x)) * (1 / _SMEAR_LEVELS**3)
    smear *= rough_inverse(_over_student((miss * miss + 4 * tint) * (5 / 3 / _SMEAR_LEVELS**2)))
    sure = (enclosed > 1) * (chroma * (lit + 2 * doubt * shadow) + smear < _SURELY_NOT_BACKGROUND)
    return rough_log(chroma * (lit + shadow) + smear + 1e-12) - 0.2 * enclosed, sure


@loop_kernel
def weigh(
    scene: Array, noise: Array, rows: Array, palette: Array, brightness: float, shadow_depth: float, work: Array
) -> None:
    """Fill in ODDS; the bonds DOWN and RIGHT; and BIN, as -1 - bin unless the cell is surely a person's.

    `noise` holds the image's standard deviations of luma and chroma, and a factor for all variances.
    """
    unlit = 1 / brightness
    for index in range(len(rows)):
        y, x = int64(rows[index, 0]), int64(rows[index, 1])
        expect(work, ODDS, DOWN + 1, y + 2, x)
        expect(work, BIN, RIGHT + 1, y + 2, x)
        if get_one(work, SPARE, y, x) == _STILL:
            put(work, ODDS, y, x, full(_LEAST_ODDS))
            put(work, DOWN, y, x, full(_WEAKEST_BOND))
            put(work, RIGHT, y, x, full(_WEAKEST_BOND))
            store(work, (BIN, y + MARGIN_Y, x + MARGIN_X), full(-1))
            continue
        colour = colour_bin(get(work, LUMA, y, x) * unlit, get(work, U, y, x) * unlit, get(work, V, y, x) * unlit)
        person = rough_log(look_up(palette, colour))
        for plane, to_y, to_x in ((DOWN, y + 1, x), (RIGHT, y, x + 1)):
            # A person's outline is an edge both of the image and of its difference from the background.
            contrast = min(_contrast(work, LUMA, y, x, to_y, to_x), _contrast(work, MISS, y, x, to_y, to_x))
            put(work, plane, y, x, _WEAKEST_BOND + _BOND * _BOND_CONTRAST * rough_inverse(_BOND_CONTRAST + contrast))
        background, sure = _background(scene, noise, shadow_depth, work, y, x)
        put(work, ODDS, y, x, max(min(person - background, _MOST_ODDS), _LEAST_ODDS))
        store(work, (BIN, y + MARGIN_Y, x + MARGIN_X), where(sure, colour, -1 - colour))


@inline_kernel
def _sum_around(work: Array, plane: int, y: int, x: int) -> Lanes:
    upright = get(work, plane, y - 2, x) + get(work, plane, y + 2, x)
    return upright + get(work, plane, y, x - 2) + get(work, plane, y, x + 2)


@loop_kernel
def learn_from_labels(work: Array, occupied: Array, counts: Array, noise: Array, tint: Array) -> None:
    """Count the people's colours; follow the `noise` around them, where a codec adds most, and their shadows' `tint`.

    Sure cells count whatever their label, so that a limb which was lost can teach its colour and come back.
    """
    cells = bends = tints = losses = lost_u = lost_v = full(0)
    for y in range(1, occupied.shape[0] * TILE, 4):
        for column in range(occupied.shape[1]):
            if not occupied[y // TILE, column]:
                continue
            x = column * TILE
            bend = _sum_around(work, MISS, y, x) - 4 * get(work, MISS, y, x)
            clear = _sum_around(work, LABEL, y, x) + get(work, LABEL, y, x) < 0.5
            cells += clear
            bends += clear * min(abs(bend) / 4, 8)
            tints += clear * min((abs(get(work, MISS_U, y, x)) + abs(get(work, MISS_V, y, x))) / 2, 5)
            lost = clear * min(get(work, MISS, y, x), 0) * (get(work, LOSS, y, x) > 8)
            losses += lost * lost
            lost_u -= lost * get(work, MISS_U, y, x)
            lost_v -= lost * get(work, MISS_V, y, x)
            sides = get(work, LABEL, y, x - 1) * get(work, LABEL, y, x + 1)
            inside = bits(sides * get(work, LABEL, y - 1, x) * get(work, LABEL, y + 2, x))  # not a sole's shadow
            counted = (inside | bits(get(work, BIN, y, x) > -0.01)) & 0x5555  # every other cell
            while counted:
                colour = work[BIN, y + MARGIN_Y, x + lowest_bit(counted) + MARGIN_X]
                counts[max(colour, -1 - colour)] += 1
                counted &= counted - 1
    if total(cells) > 50:
        noise[0] += 0.5 * (1.25 * total(bends) / total(cells) - noise[0])
        noise[1] += 0.5 * (1.25 * total(tints) / total(cells) - noise[1])
    for channel, lost in enumerate((lost_u, lost_v)):
        step = 0.5 * total(lost) / (total(losses) + 5e4)
        tint[channel] = min(max(tint[channel] + step, -_STRONGEST_TINT), _STRONGEST_TINT)
