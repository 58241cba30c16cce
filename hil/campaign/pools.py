"""Where cases run: on emulators in local processes, or on a Dask cluster."""

import multiprocessing
import os
import signal
import sys
import threading
import warnings
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool

from hil.campaign.case import Case, Result
from hil.campaign.judge import Setup, run_case
from hil.campaign.on_a_port import Results
from hil.targets.emulator import die_with_parent
from lookup_tables.errors import InputError, InputWarning

_TIDYING_S = 5.0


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
        # Python swallows an exception that lands in a finaliser or a fork hook, and prints it.
        sys.unraisablehook = lambda _: None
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
