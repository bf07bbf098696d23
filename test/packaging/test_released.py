import importlib
import pickle
import subprocess
import sys
from functools import reduce

import pytest

from mocap_ros._released import MOVED


def resolved(path):
    module, _, name = path.partition(":")
    return reduce(getattr, name.split(".") if name else [], importlib.import_module(f"mocap_ros.{module}"))


def test_every_old_path_leads_to_the_same_things_as_the_new_one():
    for old, new in MOVED.items():
        if ":" in old:
            assert resolved(old) is resolved(new), old
        else:
            names = {name for name in vars(resolved(new)) if name[0] != "_" and f"{old}:{name}" not in MOVED}
            assert names <= set(resolved(old).__all__)
            assert all(getattr(resolved(old), name) is getattr(resolved(new), name) for name in names), old


def test_an_old_pickle_opens_and_an_unknown_name_is_still_an_error():
    assert pickle.loads(b"cmocap_ros.tracking.fit\nWeights\n.").__name__ == "Weights"
    with pytest.raises(ImportError):
        from mocap_ros.pipeline import nothing  # noqa: F401


@pytest.mark.slow
def test_every_release_is_still_offered_and_what_it_stored_opens(shared):
    pytest.importorskip("rclpy")
    releases = sorted((shared / "released").iterdir())
    assert releases
    for release in releases:
        for words in ([shared / "tools/released.py", "check", release / "offered.txt"], [release / "program.py"]):
            done = subprocess.run([sys.executable, *words], capture_output=True, text=True)
            assert done.returncode == 0, done.stdout + done.stderr
