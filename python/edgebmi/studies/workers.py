"""Where jobs run: in this process, in local processes, or on a Dask cluster."""

import logging
import multiprocessing
import os
import re
import signal
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from multiprocessing.connection import Connection
from typing import Any

from tqdm import tqdm

from edgebmi import progress
from edgebmi.errors import InputError, ToolError

LOST_SCHEDULER = "the scheduler was lost; start it and the study again, which goes on from here"

_CONNECT_SECONDS = 10
_QUEUED_ON_A_CLUSTER = 1024
_ADDRESS = re.compile(r"((tcp|tls)://)?[^/\s]+:\d{1,5}")


@dataclass(frozen=True)
class Workers:
    """At most `capacity` calls may be unfinished at a time."""

    capacity: int
    submit: Callable[..., "Future[Any]"]


@contextmanager
def open_workers(jobs: int | None, scheduler: str | None) -> Iterator[Workers]:
    if jobs is not None and jobs < 1:
        raise InputError(f"--jobs cannot be {jobs}; give 1 or more")
    if jobs is not None and scheduler is not None:
        raise InputError("a scheduler has its own workers; drop --jobs or --scheduler")
    if scheduler is not None:
        with _cluster(scheduler) as workers:
            yield workers
    elif (count := jobs or _usable_cores()) == 1:
        yield Workers(1, _call_now)
    else:
        processes = _Processes()
        try:
            yield Workers(count, processes.submit)
        finally:
            processes.close()


def _usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _call_now(function: Callable[..., Any], *arguments: Any) -> "Future[Any]":
    future: Future[Any] = Future()
    future.set_result(function(*arguments))
    return future


class _Processes:
    """A pool for each process: when a process dies, its pool fails every call that it holds."""

    def __init__(self) -> None:
        self._context = multiprocessing.get_context("spawn")
        self._lifeline, self._held = self._context.Pipe(duplex=False)
        self._last_calls: dict[ProcessPoolExecutor, Future[Any]] = {}

    def submit(self, function: Callable[..., Any], *arguments: Any) -> "Future[Any]":
        for pool in [pool for pool, call in self._last_calls.items() if call.done()]:
            try:
                self._last_calls[pool] = pool.submit(function, *arguments)
                return self._last_calls[pool]
            except BrokenProcessPool:
                del self._last_calls[pool]
                pool.shutdown()
        pool = ProcessPoolExecutor(1, self._context, _end_with, (self._lifeline,))
        self._last_calls[pool] = pool.submit(function, *arguments)
        return self._last_calls[pool]

    def close(self) -> None:
        self._held.close()
        for pool in self._last_calls:
            pool.shutdown()
        self._lifeline.close()


def _end_with(lifeline: Connection) -> None:
    """The study holds the other end, so its workers stop with it, even if it is killed."""

    def watch() -> None:
        with suppress(EOFError, OSError):
            lifeline.recv()
        os._exit(0)

    tqdm.set_lock(threading.RLock())  # its own is a semaphore, which this exit would leak
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


@contextmanager
def _cluster(address: str) -> Iterator[Workers]:
    if not _ADDRESS.fullmatch(address):
        raise InputError(f"the scheduler cannot be {address!r}; give it as tcp://HOST:PORT")
    from distributed import Client

    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise ToolError(
            f"no Dask scheduler answers at {address}; start one with `dask scheduler`, "
            "or drop --scheduler"
        ) from error
    executor = client.get_executor(pure=False)

    def submit(function: Callable[..., Any], *arguments: Any) -> "Future[Any]":
        if client.status != "running":
            raise ToolError(LOST_SCHEDULER)
        return executor.submit(function, *arguments)

    try:
        if not client.nthreads():
            progress.note(f"Waiting for a worker; start one with `dask worker {address}`")
        yield Workers(_QUEUED_ON_A_CLUSTER, submit)
    finally:
        log = logging.getLogger("distributed.client")
        was_disabled, log.disabled = log.disabled, True  # a lost scheduler would fill a screen
        client.close()
        log.disabled = was_disabled
