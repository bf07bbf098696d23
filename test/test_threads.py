"""Work that is shared between threads."""

import os
import threading

import pytest

from mocap_ros import _threads
from mocap_ros._threads import give_way, pool, right_of_way, share_out


@pytest.mark.parametrize("count", [0, 1, 2, 9])
def test_each_item_is_done_once(count):
    done = []
    share_out(done.append, range(count))
    assert sorted(done) == list(range(count))


def test_the_caller_does_it_all_while_the_helpers_are_busy():
    release, threads, helpers = threading.Event(), [], max(1, _threads.cores() - 1)
    for _ in range(helpers):
        pool("helper", helpers).submit(release.wait, 30)
    share_out(lambda _: threads.append(threading.current_thread()), range(4))
    release.set()
    assert threads == [threading.current_thread()] * 4


@pytest.mark.skipif(len(os.sched_getaffinity(0)) < 2, reason="one core has no helper")
def test_a_helpers_error_reaches_the_caller():
    both = threading.Barrier(2, timeout=30)

    def work(_):
        both.wait()
        if threading.current_thread() is not threading.main_thread():
            raise KeyError("of the helper")

    with pytest.raises(KeyError, match="of the helper"):
        share_out(work, range(2))


def test_other_threads_give_way_to_a_frame_and_its_own_does_not(monkeypatch):
    monkeypatch.setattr(_threads, "_LONGEST_WAY_S", 30.0)
    other = threading.Thread(target=give_way)
    with right_of_way():
        other.start()
        give_way()
        other.join(0.05)
        assert other.is_alive()
    other.join(10)
    assert not other.is_alive()
