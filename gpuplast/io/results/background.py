"""Writing files on another thread while the solve goes on."""

from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor, wait


class Background:
    """Runs jobs on one thread, in order.

    After one fails the rest are dropped, since what they write would claim that it had succeeded.
    """

    def __init__(self) -> None:
        self._thread = ThreadPoolExecutor(1, thread_name_prefix="gpuplast-writer")
        self._last: Future[None] | None = None

    def start(self, job: Callable[[], None]) -> None:
        earlier = self._last

        def run() -> None:
            if earlier:
                earlier.result()
            job()

        self._last = self._thread.submit(run)

    def drain(self) -> None:
        """Wait for the jobs. A failure is kept for `finish`."""
        if self._last:
            wait([self._last])

    def finish(self) -> None:
        """Wait for the jobs, and raise what one of them raised."""
        self.drain()
        last, self._last = self._last, None
        if last:
            last.result()

    def close(self) -> None:
        self._thread.shutdown()
