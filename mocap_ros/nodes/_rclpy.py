"""Every use of rclpy's private parts, and every difference between its versions.

The private parts only save time: an executor spends more on handing over an image than a node does on reading it.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from importlib import metadata
from typing import Any

from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.subscription import Subscription

try:
    from rclpy.event_handler import PublisherEventCallbacks, SubscriptionEventCallbacks
except ImportError:  # Humble
    from rclpy.qos_event import PublisherEventCallbacks, SubscriptionEventCallbacks  # type: ignore[no-redef]

KNOWN_VERSIONS = range(3, 10)  # Humble to Kilted
_NUMBER = "publication_sequence_number"  # Humble has none


def can_poll() -> bool:
    """Whether this rclpy is one whose private parts are known, so that `take` and `Waiter` may be used."""
    for name in ("rclpy", "ros-rclpy"):  # as ROS installs it, and as the wheels do
        with suppress(metadata.PackageNotFoundError):
            return int(metadata.version(name).partition(".")[0]) in KNOWN_VERSIONS
    return False


def take(subscription: Any) -> tuple[Any, int | None] | None:
    """The oldest waiting message and its publisher's number for it; None if none waits."""
    taken = subscription.handle.take_message(subscription.msg_type, subscription.raw)
    return None if taken is None else (taken[0], taken[1].get(_NUMBER))


class Waiter:
    """Waits on subscriptions, in the way of `rclpy.wait_for_message`."""

    def __init__(self, context: Any) -> None:
        from rclpy.impl.implementation_singleton import rclpy_implementation

        self._make = lambda capacity: rclpy_implementation.WaitSet(capacity, 0, 0, 0, 0, 0, context.handle)
        self._capacity = 0

    def wait(self, subscriptions: Sequence[Any], timeout_s: float) -> list[bool]:
        """Which of one or more subscriptions have a message, as soon as any has."""
        if len(subscriptions) != self._capacity:
            self._capacity, self._wait_set = len(subscriptions), self._make(len(subscriptions))
        self._wait_set.clear_entities()
        for subscription in subscriptions:
            self._wait_set.add_subscription(subscription.handle)
        self._wait_set.wait(round(timeout_s * 1e9))
        ready = self._wait_set.get_ready_entities("subscription")
        return [subscription.handle.pointer in ready for subscription in subscriptions]


class NeverExecuted(ReentrantCallbackGroup):
    """Keeps subscriptions from the executor, for `take` to read them."""

    def can_execute(self, entity: Any) -> Any:
        return False


def numbered(receive: Callable[[Any, int | None], None]) -> Callable[..., None]:
    """A callback for an executor, which gives `receive` what `take` returns."""
    if hasattr(Subscription, "CallbackType"):
        return lambda message, info: receive(message, info.get(_NUMBER))
    return lambda message: receive(message, None)


def no_publisher_events() -> Any:
    """The default callbacks would log each mismatch of QoS, which the nodes resolve themselves."""
    return PublisherEventCallbacks(use_default_callbacks=False)


def no_subscription_events() -> Any:
    """As `no_publisher_events`."""
    return SubscriptionEventCallbacks(use_default_callbacks=False)
