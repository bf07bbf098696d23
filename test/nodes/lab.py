"""A ROS domain of its own, in which tests start the product's processes and watch them as any other node would."""

import itertools
import os
import signal
import socket
import subprocess
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import rclpy
import yaml
from diagnostic_msgs.msg import DiagnosticArray
from rcl_interfaces.srv import SetParameters
from rclpy.executors import SingleThreadedExecutor
from rclpy.parameter import Parameter
from rclpy.signals import SignalHandlerOptions
from scipy.spatial.transform import Rotation
from std_srvs.srv import Trigger

from mocap_ros._kernel_cache import folder as kernel_folder
from mocap_ros.body.rep155 import frame_names
from mocap_ros.nodes.environment import prepare_process
from mocap_ros.nodes.messages import nanoseconds
from mocap_ros.nodes.stage import qos

ROOT = Path(__file__).parents[2]
_PATIENCE_S = 30  # on an idle computer
_COMPILING_S = 300
_DOMAINS = itertools.cycle(range(20, 100))
_QUICK_REPORTS = ("--ros-args", "-p", "diagnostic_updater.period:=0.2")
_USERS_ENVIRONMENT = dict(os.environ)


def _claim_domain():
    """A domain that no other test on this network has, and the abstract socket whose name holds the claim."""
    claim = socket.socket(socket.AF_UNIX)
    for domain in itertools.islice(_DOMAINS, 80):
        with suppress(OSError):
            claim.bind(f"\0mocap_ros_test_domain_{domain}")
            return domain, claim
    raise RuntimeError("All ROS domains are taken by other tests.")


def _is_overdue(since_s, processes):
    waited_s = (time.monotonic() - since_s) / max(1.0, os.getloadavg()[0] / os.cpu_count())
    return waited_s > _PATIENCE_S and (waited_s > _COMPILING_S or not any(p.is_compiling for p in processes))


class Process:
    def __init__(self, command, log_path, environment):
        self.command, self._log_path = command, log_path
        with open(log_path, "wb") as log:
            self.popen = subprocess.Popen(
                command, stdout=log, stderr=subprocess.STDOUT, env=environment, start_new_session=True
            )

    @property
    def log(self):
        return self._log_path.read_text()

    def lines(self, *words):
        return [line for line in self.log.splitlines() if all(word in line for word in words)]

    @property
    def memory_mb(self):
        status = Path(f"/proc/{self.popen.pid}/status").read_text()
        return int(status.split("RssAnon:")[1].split()[0]) / 1024

    @property
    def is_compiling(self):
        """Whether it had to compile, and some kernel was finished lately."""
        if not self.lines("Compiling"):
            return False
        return not kernel_folder().exists() or time.time() - kernel_folder().stat().st_mtime < _COMPILING_S / 2

    def wait(self):
        since_s = time.monotonic()
        while (code := self.popen.poll()) is None:
            assert not _is_overdue(since_s, [self]), self.log
            time.sleep(0.02)
        assert "Traceback" not in self.log, self.log
        return code

    def interrupt(self):
        """Ctrl-C, as a terminal sends it: to the whole group."""
        if self.popen.poll() is None:
            os.killpg(self.popen.pid, signal.SIGINT)
        return self.wait()

    def kill(self):
        kill(self.popen.pid)
        self.popen.wait()


def kill(pid):
    """SIGKILL, and removal of the shared memory that the process can then no longer free."""
    held = []
    for descriptor in Path(f"/proc/{pid}/fd").iterdir():
        with suppress(OSError):
            held.append(os.readlink(descriptor))
    os.kill(pid, signal.SIGKILL)
    for lock in held:
        if lock.startswith("/dev/shm/fast") and lock.endswith("_el") and "port" not in lock:
            for path in (lock, lock.removesuffix("_el")):
                Path(path).unlink(missing_ok=True)


class Lab:
    def __init__(self, folder):
        self.folder, self.processes = folder, []
        domain, self._claim = _claim_domain()
        # The product must find its DDS profile by itself.
        self.environment = _USERS_ENVIRONMENT | {"ROS_DOMAIN_ID": str(domain), "ROS_LOG_DIR": str(folder / "log")}
        prepare_process()
        self._context = rclpy.Context()
        rclpy.init(args=[], context=self._context, domain_id=domain, signal_handler_options=SignalHandlerOptions.NO)
        self.node = rclpy.create_node("observer", context=self._context)
        self._executor = SingleThreadedExecutor(context=self._context)
        self._executor.add_node(self.node)
        self.done = threading.Event()
        self._threads = []
        self._diagnostics = None
        self.in_background(self._spin)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.done.set()
        for thread in self._threads:
            thread.join()
        running = [process for process in self.processes if process.popen.poll() is None]
        try:
            assert [process.interrupt() for process in running] == [0] * len(running), self.logs()
        finally:
            for process in running:
                with suppress(ProcessLookupError):
                    os.killpg(process.popen.pid, signal.SIGKILL)
            self._executor.shutdown()
            self.node.destroy_node()
            rclpy.shutdown(context=self._context)
            self._claim.close()

    def _spin(self):
        while not self.done.is_set():
            self._executor.spin_once(0.05)

    def in_background(self, job):
        self._threads.append(threading.Thread(target=job, daemon=True))
        self._threads[-1].start()

    def start(self, *command, **variables):
        log_path = self.folder / f"process{len(self.processes)}.log"
        self.processes.append(Process([str(word) for word in command], log_path, self.environment | variables))
        return self.processes[-1]

    def run(self, *words):
        """`mocap-ros run`."""
        return self.start(sys.executable, "-m", "mocap_ros", "run", *words, *_QUICK_REPORTS)

    def start_node(self, kind, *words, **variables):
        """One of the executables of `ros2 run`."""
        return self.start(sys.executable, ROOT / "libexec" / kind, *words, *_QUICK_REPORTS, **variables)

    def rig_file(self, cameras, **more):
        path = self.folder / "rig.yaml"
        path.write_text(yaml.safe_dump({"cameras": cameras, **more}))
        return path

    def collect(self, message_type, topic, latched=False, keep=lambda message: message):
        """A list that grows with the topic's messages."""
        messages = []
        self.node.create_subscription(message_type, topic, lambda m: messages.append(keep(m)), qos(500, True, latched))
        return messages

    def logs(self):
        return "\n".join(f"--- {' '.join(process.command)}\n{process.log}" for process in self.processes)

    def until(self, condition, pause_s=0.02):
        """The first true value of `condition`."""
        since_s = time.monotonic()
        while not (value := condition()):
            failed = [p for p in self.processes if p.popen.poll() not in (None, 0, -signal.SIGKILL)]
            assert not failed and not _is_overdue(since_s, self.processes), self.logs()
            time.sleep(pause_s)
        return value

    def more(self, messages, count):
        """The next `count` messages of a list that grows."""
        first = len(messages)
        self.until(lambda: len(messages) >= first + count)
        return messages[first : first + count]

    def call(self, name, kind=Trigger, **fields):
        client = self.node.create_client(kind, name)
        self.until(client.service_is_ready)
        while True:
            # DDS may not have matched the way back yet, and then the answer is lost.
            answer, deadline_s = client.call_async(kind.Request(**fields)), time.monotonic() + 3
            self.until(lambda: answer.done() or time.monotonic() > deadline_s)  # noqa: B023
            if answer.done():
                return answer.result()

    def set_parameter(self, node, name, value):
        parameters = [Parameter(name, value=value).to_parameter_msg()]
        return self.call(f"{node}/set_parameters", SetParameters, parameters=parameters).results[0]

    def status(self, name, condition=lambda status: True):
        """The next diagnostic status of this name that meets the condition: its values, `level` and `message`."""
        if self._diagnostics is None:
            self._diagnostics = self.collect(DiagnosticArray, "/diagnostics")
        first = len(self._diagnostics)

        def found():
            statuses = (figures(s) for array in self._diagnostics[first:] for s in array.status if s.name == name)
            return next(filter(condition, statuses), None)

        return self.until(found)


def figures(status):
    values = {"level": ord(status.level), "message": status.message}
    for pair in status.values:
        try:
            values[pair.key] = float(pair.value)
        except ValueError:
            values[pair.key] = pair.value
    return values


def stamp_of(message):
    return nanoseconds((message.transforms[0] if hasattr(message, "transforms") else message).header.stamp)


def composed(message):
    """The pose (4, 4) in the world of each frame of a TFMessage, worked out without the product's code."""
    poses = {"world": np.eye(4)}
    for stamped in message.transforms:
        shift, turn, step = stamped.transform.translation, stamped.transform.rotation, np.eye(4)
        step[:3, :3] = Rotation.from_quat([turn.x, turn.y, turn.z, turn.w]).as_matrix()
        step[:3, 3] = shift.x, shift.y, shift.z
        poses[stamped.child_frame_id] = poses[stamped.header.frame_id] @ step
    return poses


def joints_on_tf(message):
    """The joints (15, 3) of the first person."""
    poses, person = composed(message), int(message.transforms[0].child_frame_id.removeprefix("body_p"))
    return np.array([poses[name][:3, 3] for name in frame_names(person)])
