import itertools
import os
import random
import threading
import time
from contextlib import closing

import pytest

from mocap_ros.offline._read_ahead import side_by_side


@pytest.fixture(params=["one core", "all cores"], autouse=True)
def cores(request):
    allowed = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(allowed)} if request.param == "one core" else allowed)
    yield
    os.sched_setaffinity(0, allowed)


def uneven(items, seed):
    pauses = random.Random(seed)
    for item in items:
        time.sleep(pauses.choice([0, 0, 0.0005]))
        yield item


@pytest.mark.parametrize("seed", range(12))
def test_gives_what_zip_gives(seed):
    draw = random.Random(seed)
    lists = [[(s, i) if i % 7 else None for i in range(draw.randrange(60))] for s in range(seed % 6)]
    streams = [uneven(items, seed + s) for s, items in enumerate(lists)]
    assert list(uneven(side_by_side(streams, draw.randrange(20)), seed)) == list(zip(*lists, strict=False))


def test_a_failure_comes_after_all_that_was_read_before_it():
    seen = []
    with pytest.raises(ZeroDivisionError):
        for items in side_by_side([itertools.count(), (1 // (9 - i) for i in itertools.count())], 30):
            seen.append(items[0])
    assert seen == list(range(9))


def test_reads_only_so_far_ahead_and_leaves_no_thread():
    counters, threads = [itertools.count() for _ in range(3)], set(threading.enumerate())
    with closing(side_by_side(counters, 12)) as sets:
        assert list(itertools.islice(sets, 5))[-1] == (4, 4, 4)
        time.sleep(0.05)
    assert max(map(next, counters)) <= 5 + 12
    assert set(threading.enumerate()) <= threads
