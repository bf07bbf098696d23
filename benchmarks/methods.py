"""All six methods on the same takes, from video, with default settings. Prints the table of docs/methods.md.

    python benchmarks/methods.py [METHOD ...] [--takes TAKE ...]

Errors are in mm, with the number of restarts in brackets; speeds are those on the first take.
The takes are read from the folder that MOCAP_SHARED names.
"""

import argparse

from common import print_table
from method_runs import Take

from mocap_ros.methods.registry import tracker_class
from mocap_ros.settings import METHODS

TAKES = ("rendered/walk4", "rendered/jog3", "workplace/cell4", "real/balance", "real/mit_crane", "real/trento_dribble")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("methods", nargs="*", metavar="METHOD", help=", ".join(METHODS))
    parser.add_argument("--takes", nargs="+", default=TAKES, metavar="TAKE")
    arguments = parser.parse_args()
    methods = arguments.methods or METHODS
    if unknown := set(methods) - set(METHODS):
        parser.error(f"no method {', '.join(sorted(unknown))}; choose from {', '.join(METHODS)}")
    errors: dict[str, list[str]] = {method: [] for method in methods}
    speeds: dict[str, list[str]] = {}
    for name in arguments.takes:
        take = Take(name)
        for method in errors:
            if tracker_class(method).needs_images and not take.has_images:
                errors[method].append("no images")
                continue
            outcome = take.track(method)
            errors[method].append(outcome.error_and_restarts)
            speeds.setdefault(method, outcome.fps)
    takes = [f"`{name.split('/')[1]}`" for name in arguments.takes]
    header = ["Method", *takes, "Tracker, fps", "Whole chain, fps"]
    print_table(header, ([f"`{method}`", *errors[method], *speeds.get(method, ["", ""])] for method in errors))


if __name__ == "__main__":
    main()
