"""Log messages that wait until it is known whether they matter."""

import logging


class HeldLog(logging.Handler):
    """Within `with`, keeps what is logged below a logger. All that is not passed on by then is dropped."""

    def __init__(self, logger: logging.Logger) -> None:
        super().__init__()
        self._logger = logger
        self._records: list[logging.LogRecord] = []

    def __enter__(self) -> "HeldLog":
        self._others, self._propagated = self._logger.handlers, self._logger.propagate
        self._logger.handlers, self._logger.propagate = [self], False
        return self

    def __exit__(self, *error: object) -> None:
        if self in self._logger.handlers:
            self._logger.handlers, self._logger.propagate = self._others, self._propagated

    def emit(self, record: logging.LogRecord) -> None:
        self._records.append(record)

    def pass_on(self) -> None:
        """Log what was kept, and keep no more."""
        self.__exit__()
        while self._records:
            self._logger.callHandlers(self._records.pop(0))
