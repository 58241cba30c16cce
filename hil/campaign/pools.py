"""Where cases run: on one board in turn, in local processes, or on a Dask cluster."""

import multiprocessing
import os
import signal
import struct
import sys
import threading
import warnings
from collections.abc import Generator
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool

from firmware.loop import TABLES_FILE
from firmware.protocol import START
from hil.campaign.case import Case, Result
from hil.campaign.judge import Setup, run_case
from hil.flash import Repl
from hil.link import Link
from hil.targets.emulator import die_with_parent
from lookup_tables.errors import InputError, InputWarning
from lookup_tables.tables import make_image, table_hash

Results = Generator[Result, None, None]
_TIDYING_S = 5.0


def on_a_port(cases: list[Case], setup: Setup) -> Results:
    """Cases with other tables borrow the board, whose own are put back at the end."""
    port, own = str(setup.where), b""

    def held() -> str:
        with Link(port, setup.timeout_s) as link:
            return link.hello().table_hash

    with Link(port, setup.timeout_s) as link:  # a board that stands alone refuses, and is left be
        link.request(START, struct.pack("<4i", -1, 0, 0, 0))
    first, images = held(), {it.name: make_image(it.cell, it.pack) for it in cases}
    hashes = {name: table_hash(image) for name, image in images.items()}
    try:
        for case in sorted(cases, key=lambda it: (hashes[it.name] != first, hashes[it.name])):
            if held() != hashes[case.name]:  # a dead board ends the campaign here
                with Repl(port, setup.timeout_s) as repl:
                    own = own or repl.read(TABLES_FILE)
                    repl.write(TABLES_FILE, images[case.name])
            yield run_case(case, setup)
    finally:
        if own:
            with Repl(port, setup.timeout_s) as repl:
                repl.write(TABLES_FILE, own)


def in_processes(cases: list[Case], setup: Setup, jobs: int) -> Results:
    if jobs == 1:
        yield from (run_case(case, setup) for case in cases)
        return
    others = set(multiprocessing.active_children())
    with ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn"), _become_a_worker) as pool:
        try:
            for future in as_completed(
                [pool.submit(_run_in_a_worker, case, setup) for case in cases]
            ):
                yield future.result()
        except BaseException as error:
            pool.shutdown(wait=False, cancel_futures=True)
            for worker in set(multiprocessing.active_children()) - others:
                worker.terminate()
            if isinstance(error, BrokenProcessPool):
                raise InputError(
                    "A worker died. Run it again to resume, with fewer --jobs."
                ) from None
            raise


def _run_in_a_worker(case: Case, setup: Setup) -> Result:
    try:
        return run_case(case, setup)
    except SystemExit:
        os._exit(1)  # the pool would catch it, and start the next case


def _become_a_worker() -> None:
    """It leaves Ctrl-C to the main process, and stops its emulator when that ends it."""

    def leave(*_: object) -> None:
        signal.signal(signal.SIGTERM, signal.SIG_IGN)
        # Python swallows an exception that lands in a finaliser or a fork hook.
        last_resort = threading.Timer(_TIDYING_S, os._exit, [1])
        last_resort.daemon = True
        last_resort.start()
        raise SystemExit

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    warnings.simplefilter("ignore", InputWarning)  # the main process has given them
    signal.signal(signal.SIGTERM, leave)
    if sys.platform == "linux":
        die_with_parent(signal.SIGTERM)
    parent = multiprocessing.parent_process()
    if parent and not parent.is_alive():  # it was killed while this one started
        os._exit(1)


def on_a_cluster(cases: list[Case], setup: Setup, scheduler: str) -> Results:
    """The workers need cellgauge, but none of our files."""
    try:
        import distributed
    except ImportError:
        raise InputError("--scheduler needs Dask: pip install 'cellgauge[dask]'") from None
    try:
        client = distributed.Client(scheduler, timeout=setup.timeout_s)
    except (OSError, ValueError) as error:
        raise InputError(f"{scheduler}: no Dask scheduler answers there ({error}).") from None
    with client:
        futures = [client.submit(run_case, case, setup, pure=False) for case in cases]
        for _, result in distributed.as_completed(futures, with_results=True):
            yield result
