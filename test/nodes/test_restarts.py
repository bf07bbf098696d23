"""A process for each node, any of which may be killed."""

import pytest

pytest.importorskip("rclpy")
pytest.importorskip("tf2_msgs")

from diagnostic_msgs.msg import DiagnosticArray
from nodes.drivers import GOOD_M, NAMES
from nodes.lab import figures, stamp_of
from sensor_msgs.msg import Image, PointCloud2

from mocap_ros.nodes.wiring import Request, wire


@pytest.mark.slow
def test_the_graph_resumes_after_any_node_is_killed_and_all_leave_cleanly(lab, take):
    cameras = {
        name: {"source": str(take / "videos" / f"{name}.mp4"), "background": str(take / "background" / f"{name}.mp4")}
        for name in NAMES[:3]
    }
    rig_file = lab.rig_file(cameras, calibration=str(take / "calibration.toml"), truth=str(take / "truth.csv"))
    graph = wire(Request(str(rig_file), loop=True, out=str(lab.folder / "result")))
    arguments = graph.ros_arguments(lab.folder)
    errors, hulls = lab.collect(DiagnosticArray, "/mocap/error"), lab.collect(PointCloud2, "/mocap/hull", keep=stamp_of)
    masks = [lab.collect(Image, f"/{name}/silhouette", keep=stamp_of) for name in cameras]

    def expect_whole_graph():
        """Some new instant has all masks, a hull, and a pose that the evaluator finds right."""
        first = len(errors)
        newest_ns = max((stamps[-1] for stamps in [hulls, *masks] if stamps), default=0)
        lab.until(
            lambda: any(
                figures(error.status[0]).get("mpjpe_mm", 1e9) < 1000 * GOOD_M
                and stamp_of(error) > newest_ns
                and all(stamp_of(error) in stamps for stamps in [hulls, *masks])
                for error in errors[first:]
            )
        )

    words = {spec.name: spec.word for spec in graph.nodes}
    running = {name: lab.start_node("graph", word, *arguments) for name, word in words.items()}
    expect_whole_graph()
    for names in (["/cam02/camera", "/carver"], ["/cam03/silhouette", "/evaluator"], ["/tracker"], ["/cam01/camera"]):
        for name in names:
            running[name].kill()
            running[name] = lab.start_node("graph", words[name], *arguments)
        expect_whole_graph()
    assert sorted(path.name for path in (lab.folder / "result").iterdir()) == ["joints.csv", "joints_2.csv"]
    assert [process.interrupt() for process in running.values()] == [0] * len(running)
