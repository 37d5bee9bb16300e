"""Counts segments in worker processes, which leave their results as checkpoints."""

from __future__ import annotations

import logging
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Mapping
from concurrent.futures import ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from multiprocessing.sharedctypes import Synchronized

from edged.analysis.checkpoints import Checkpoints
from edged.analysis.counting import SegmentCounter, Task
from edged.analysis.segments import Segment
from edged.errors import UserError
from edged.kernels.cpu import CpuBackend

POLL_S = 0.2
CANCELLED = -1.0

_progress_s: Synchronized[float]  # in a worker: the video that all workers have counted


class WorkerPool:
    """Processes that count the given segments, in their order."""

    def __init__(
        self, task: Task, segments: Mapping[int, Segment], checkpoints: Checkpoints, jobs: int
    ) -> None:
        context = multiprocessing.get_context("spawn")  # OpenCV's threads do not survive a fork
        self._progress_s, self._reported_s = context.Value("d", 0.0), 0.0
        self._pool = ProcessPoolExecutor(jobs, context, _start_worker, (self._progress_s,))
        self._futures = {
            index: self._pool.submit(_count, task, segment, checkpoints, index)
            for index, segment in segments.items()
        }

    def wait_for(self, index: int, advance: Callable[[float], None]) -> None:
        """Return when a segment's checkpoint is there, and tell `advance` of progress meanwhile."""
        future = self._futures.pop(index)
        while wait([future], POLL_S).not_done:
            done_s = self._progress_s.value
            advance(done_s - self._reported_s)
            self._reported_s = done_s
        try:
            future.result()
        except BrokenProcessPool:
            raise UserError(
                "a worker was killed, perhaps for lack of memory: run the same command with a "
                "smaller --jobs, and it resumes"
            ) from None

    def close(self) -> None:
        """Stop the workers, each at its next frame."""
        with self._progress_s.get_lock():
            self._progress_s.value = CANCELLED
        self._pool.shutdown(cancel_futures=True)


def _start_worker(progress_s: Synchronized[float]) -> None:
    global _progress_s
    _progress_s = progress_s
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent handles Ctrl-C
    logging.basicConfig(format="%(levelname)s: %(message)s")
    threading.Thread(target=_exit_with_parent, daemon=True).start()


def _exit_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def _advance(seconds: float) -> None:
    with _progress_s.get_lock():
        if _progress_s.value == CANCELLED:
            raise InterruptedError
        _progress_s.value += seconds


def _count(task: Task, segment: Segment, checkpoints: Checkpoints, index: int) -> None:
    checkpoints.write(index, SegmentCounter(task, segment, CpuBackend).count(_advance))
