#!/usr/bin/env python3
"""Slows a velocity command as a person comes near. It is no certified safety function.

    python3 slow_down.py --ros-args -r distance:=/mocap/proximity/base

Commands on `cmd_vel_in` leave on `cmd_vel`: whole beyond 1.5 m, and as zero within 0.5 m or while the distance is not
known.
"""

import math
import time
from contextlib import suppress

import rclpy
from geometry_msgs.msg import Twist
from rclpy.executors import ExternalShutdownException
from rclpy.node import Node
from sensor_msgs.msg import Range

STOP_M, FREE_M, TIMEOUT_S = 0.5, 1.5, 0.5


class SlowDown(Node):
    def __init__(self) -> None:
        super().__init__("slow_down")
        self.share, self.heard_s = 0.0, -math.inf
        self.commands = self.create_publisher(Twist, "cmd_vel", 10)
        self.create_subscription(Range, "distance", self.on_distance, 1)
        self.create_subscription(Twist, "cmd_vel_in", self.on_command, 10)

    def on_distance(self, message: Range) -> None:
        share = (message.range - STOP_M) / (FREE_M - STOP_M)
        self.share = 0.0 if math.isnan(share) else min(max(share, 0.0), 1.0)
        self.heard_s = time.monotonic()

    def on_command(self, command: Twist) -> None:
        # A proximity node that has died cannot say "unknown".
        share = self.share if time.monotonic() - self.heard_s < TIMEOUT_S else 0.0
        for vector in (command.linear, command.angular):
            vector.x, vector.y, vector.z = share * vector.x, share * vector.y, share * vector.z
        self.commands.publish(command)


if __name__ == "__main__":
    rclpy.init()
    with suppress(KeyboardInterrupt, ExternalShutdownException):
        rclpy.spin(SlowDown())
