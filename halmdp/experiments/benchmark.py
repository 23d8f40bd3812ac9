"""The time and the peak memory of one call."""

import os
import re
import time
from collections.abc import Callable
from concurrent.futures import wait
from typing import Any, NamedTuple

import psutil
from joblib.externals.loky import ProcessPoolExecutor
from joblib.externals.loky.process_executor import TerminatedWorkerError


class Cost(NamedTuple):
    """What a call returned, the seconds that it took, and the peak memory of its process in MB."""

    result: Any
    seconds: float
    megabytes: float


def measure(function: Callable[..., Any], *args: Any) -> Cost:
    """Call a function in a new process, which has imported the solvers, and return its cost.

    The memory is the resident size of that whole process, read every two milliseconds, so it
    counts what compiled libraries allocate too.

    Raises
    ------
    RuntimeError
        If the process dies. An exception in `function` itself is passed on unchanged.
    """
    with ProcessPoolExecutor(1) as pool:
        process = psutil.Process(pool.submit(_timed, os.getpid).result()[0])
        peak, call = process.memory_info().rss, pool.submit(_timed, function, *args)
        try:
            while wait([call], timeout=0.002).not_done:
                peak = max(peak, process.memory_info().rss)
        except psutil.NoSuchProcess:
            pass  # the result, or its absence, tells how it ended
        except KeyboardInterrupt:
            process.kill()
            raise
        try:
            result, seconds = call.result()
        except TerminatedWorkerError as error:
            ending = re.search(r"exit codes of the workers are \{(.+?)\}", str(error))
            raise RuntimeError(
                f"the process that ran {getattr(function, '__name__', function)} died"
                f"{f' with {ending[1]}' if ending else ''}, having used {peak / 1e6:,.0f} MB; "
                "it crashed, or the system killed it for lack of memory"
            ) from error
    return Cost(result, seconds, peak / 1e6)


def _timed(function: Callable[..., Any], *args: Any) -> tuple[Any, float]:
    began = time.perf_counter()
    return function(*args), time.perf_counter() - began
