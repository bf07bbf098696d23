"""All six methods on the same takes, from video, with default settings. Prints the table of docs/methods.md.

    python benchmarks/methods.py [METHOD ...]

Name methods to redo only their rows. The takes are read from the folder that MOCAP_SHARED names.
"""

import argparse

from common import print_table
from method_runs import Take

from mocap_ros.settings import METHODS

TAKES = ("rendered/walk4", "rendered/jog3", "real/balance")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("methods", nargs="*", metavar="METHOD", help=", ".join(METHODS))
    methods = parser.parse_args().methods or METHODS
    if unknown := set(methods) - set(METHODS):
        parser.error(f"no method {', '.join(sorted(unknown))}; choose from {', '.join(METHODS)}")
    errors: dict[str, list[str]] = {method: [] for method in methods}
    speeds: dict[str, list[str]] = {}
    for name in TAKES:
        take = Take(name)
        for method in errors:
            outcome = take.track(method)
            errors[method].append(outcome.error_mm)
            speeds.setdefault(method, outcome.fps)
    takes = [f"`{name.split('/')[1]}`" for name in TAKES]
    header = ["Method", *(f"{take}, mm" for take in takes), "Tracker, fps", "Whole chain, fps"]
    print_table(header, ([f"`{method}`", *errors[method], *speeds[method]] for method in errors))


if __name__ == "__main__":
    main()
