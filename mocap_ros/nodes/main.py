"""The executables: one for each kind of node, and `graph`, which runs several in one process."""

import gc
import os
import signal
import sys
from collections.abc import Sequence

from mocap_ros.errors import EXIT_REFUSED, MocapError, suggest


def main(words: Sequence[str]) -> int:
    """Run `KIND[:/NAMESPACE]... [--ros-args ...]`. Returns 0, also after Ctrl-C, or 2 for input that is refused."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    split = words.index("--ros-args") if "--ros-args" in words else len(words)
    try:
        from mocap_ros.nodes.options import SECTIONS  # NumPy must not load before the line above

        for kind in [word.partition(":")[0] for word in words[:split]] or [""]:
            if kind not in SECTIONS:
                raise MocapError(f"There is no node '{kind}'. {suggest(kind, SECTIONS)}")
        from mocap_ros.nodes.runtime import run_nodes

        run_nodes(words[:split], words[split:])
    except (MocapError, OSError) as error:
        print(f"mocap_ros: error: {error}", file=sys.stderr)
        return EXIT_REFUSED
    except KeyboardInterrupt:
        pass
    # `ros2 launch` repeats and escalates a Ctrl-C, which must not kill a process that is already leaving.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_IGN)
    gc.freeze()  # collecting the compiler's objects would take longer than all the rest of the exit
    return 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
