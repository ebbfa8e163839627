"""Where a study's tasks run: in this process, on this computer's cores, or on a Dask cluster."""

from __future__ import annotations

import multiprocessing
import os
import signal
import threading
from collections import Counter, deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from multiprocessing import resource_tracker
from multiprocessing.connection import Connection, wait
from typing import Any

from flowradar.errors import FlowradarError
from flowradar.extras import require

CONNECT_S = 10
ATTEMPTS = 2
_DIED = "its worker died again and again, perhaps for lack of memory"


@dataclass(frozen=True)
class Failure:
    reason: str


def attempt(task: Callable[[Any], Any], item: Any) -> Any:
    """One bad file must not end a study, whatever it breaks."""
    try:
        return task(item)
    except (FlowradarError, OSError) as error:
        return Failure(str(error))
    except Exception as error:
        return Failure(f"unexpected {type(error).__name__}: {error}")


class Workers:
    """Runs tasks one after another, in this process."""

    def map(self, task: Callable[[Any], Any], items: Sequence[Any]) -> Iterator[tuple[int, Any]]:
        """Each item's index, and its result or a `Failure`, as they finish."""
        for index, item in enumerate(items):
            yield index, attempt(task, item)

    def close(self) -> None:
        pass


class Processes(Workers):
    """A pipe to each process, so that a death is laid to one task and not, as in a pool, to all."""

    def __init__(self, count: int) -> None:
        self.count = count
        self.processes: dict[Connection, Any] = {}

    def map(self, task: Callable[[Any], Any], items: Sequence[Any]) -> Iterator[tuple[int, Any]]:
        waiting, deaths = deque(range(len(items))), Counter[int]()
        busy: dict[Connection, int] = {}
        while waiting or busy:
            while waiting and len(busy) < self.count:
                pipe = next((pipe for pipe in self.processes if pipe not in busy), None) or self._start()
                busy[pipe] = waiting.popleft()
                with suppress(OSError):  # A death shows below.
                    pipe.send((task, items[busy[pipe]]))
            ready = wait(list(busy))
            for pipe in [pipe for pipe in busy if pipe in ready]:
                index = busy.pop(pipe)
                try:
                    result = pipe.recv()
                except (EOFError, OSError):
                    self._stop(pipe)
                    deaths[index] += 1
                    if deaths[index] < ATTEMPTS:
                        waiting.append(index)
                        continue
                    result = Failure(_DIED)
                yield index, result

    def close(self) -> None:
        for pipe in list(self.processes):
            self._stop(pipe)

    def _start(self) -> Connection:
        # A process for each core is enough: threads within them would only fight.
        for library in ("OMP", "OPENBLAS", "MKL"):
            os.environ.setdefault(f"{library}_NUM_THREADS", "1")
        context = multiprocessing.get_context("spawn")
        ours, theirs = context.Pipe()
        process = context.Process(target=_serve, args=(theirs,), daemon=True)
        with _ctrl_c_held():
            process.start()
            self.processes[ours] = process
        theirs.close()
        return ours

    def _stop(self, pipe: Connection) -> None:
        process = self.processes.pop(pipe)
        process.kill()
        process.join()
        pipe.close()


@contextmanager
def _ctrl_c_held() -> Iterator[None]:
    """Ctrl-C waits until the end. A process that starts meanwhile inherits the mask, which covers its imports."""
    if threading.current_thread() is not threading.main_thread() or not hasattr(signal, "pthread_sigmask"):
        yield
        return
    resource_tracker.ensure_running()  # Its start would lift the mask.
    pressed: list[int] = []
    # The mask is this thread's alone: the signal may still come in through another.
    handler = signal.signal(signal.SIGINT, lambda number, _: pressed.append(number))
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)
        signal.signal(signal.SIGINT, handler)
        if pressed:
            signal.raise_signal(signal.SIGINT)


def _serve(pipe: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle.
    with suppress(EOFError, OSError):
        while True:
            pipe.send(attempt(*pipe.recv()))


class Cluster(Workers):
    """A Dask scheduler, which itself runs a task again when its worker dies. This side listens on no port."""

    def __init__(self, address: str, say: Callable[[str], None]) -> None:
        self.distributed = require("distributed", extra="cluster")
        self.address = address
        try:
            self.client = self.distributed.Client(address, timeout=CONNECT_S, set_as_default=False)
        except (OSError, ValueError) as error:
            raise FlowradarError(
                f"No Dask scheduler answers at {address} ({error}). Start one with `dask scheduler`, and give "
                "the address that it prints."
            ) from None
        if not self.client.nthreads():
            say(f"The cluster has no worker yet. Start one with: dask worker {address} --nthreads 1")

    def map(self, task: Callable[[Any], Any], items: Sequence[Any]) -> Iterator[tuple[int, Any]]:
        index_of = {self.client.submit(attempt, task, item, pure=False): index for index, item in enumerate(items)}
        for future in self.distributed.as_completed(index_of, loop=self.client.loop):
            try:
                result = future.result()
            except self.distributed.KilledWorker:
                result = Failure(_DIED)
            except Exception as error:
                raise FlowradarError(
                    f"The cluster at {self.address} failed: {str(error) or type(error).__name__}. Its scheduler and "
                    "workers need this version of flowradar. The same command resumes the study."
                ) from None
            yield index_of.pop(future), result

    def close(self) -> None:
        self.client.close()


def open_workers(jobs: int | None, scheduler: str | None, tasks: int, say: Callable[[str], None]) -> Workers:
    if scheduler is not None:
        return Cluster(scheduler, say)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return Workers() if jobs == 1 or tasks == 1 else Processes(jobs or cores)
