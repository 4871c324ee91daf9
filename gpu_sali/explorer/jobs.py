"""Work in the background, whose results are drawn in the window's own thread."""

import queue
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import partial

from gpu_sali.engine.loop import Cancelled

Action = Callable[[], object]
#: Given the event that cancels it, a job yields what to draw, as it goes.
Job = Callable[[threading.Event], Iterable[Action]]


class Jobs:
    """One job of each name at a time. `tell` is given the message of one that fails."""

    def __init__(self, tell: Callable[[str], object]) -> None:
        self.tell = tell
        self._posts: queue.SimpleQueue[tuple[threading.Event, Action]] = queue.SimpleQueue()
        self._pools: dict[str, ThreadPoolExecutor] = {}
        self._cancels: dict[str, threading.Event] = {}

    def begin(self, name: str, job: Job) -> None:
        """Run `job`, in place of the last one of its name."""
        self._cancels.get(name, threading.Event()).set()
        cancel = self._cancels[name] = threading.Event()

        def guarded() -> None:
            try:
                for action in () if cancel.is_set() else job(cancel):
                    self._posts.put((cancel, action))
            except Cancelled:
                pass
            except Exception as error:  # nothing else would show it
                self._posts.put((cancel, partial(self.tell, str(error))))

        self._pools.setdefault(name, ThreadPoolExecutor(1, f"gpu-sali-{name}")).submit(guarded)

    def deliver(self) -> None:
        """Draw what is ready."""
        while not self._posts.empty():
            cancel, action = self._posts.get()
            if not cancel.is_set():
                action()

    def cancel(self, for_good: bool = False) -> None:
        """Stop every job."""
        for cancel in self._cancels.values():
            cancel.set()
        for pool in self._pools.values() if for_good else ():
            pool.shutdown(wait=False, cancel_futures=True)
