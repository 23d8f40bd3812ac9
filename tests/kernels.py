"""Start each notebook's kernel as a fork of one process that has imported the libraries.

Importing them takes seconds, in each of thirty kernels. A fork is still a process of its own, with
an empty namespace. The tests of `halmdp book` are about how it starts kernels, so they get no
forks.
"""

import atexit
import gc
import importlib
import io
import json
import os
import runpy
import signal
import subprocess
import sys
from functools import cache

import psutil
from jupyter_client.launcher import launch_kernel

MODULES = ["domains", "experiments", "learning.methods", "logs", "plotting", "textbook"]
ENVIRONMENT = dict(os.environ)  # as it is before any test changes it


class Fork(psutil.Process):
    """As much of a `Popen` as a kernel's manager uses."""

    stdin = stdout = stderr = None

    def poll(self):
        return None if self.is_running() else 0


@cache
def server():
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    process = subprocess.Popen([sys.executable, __file__], env=ENVIRONMENT, text=True, **pipes)
    atexit.register(process.communicate)  # it ends with its input
    return process


def launch(command, env=None, cwd=None, **options):
    """Stand in for `launch_kernel`."""
    ours = command[0] == sys.executable and "ipykernel_launcher" in command
    if not ours or "--log-level=CRITICAL" in command:  # the second is `halmdp book`
        return launch_kernel(command, env=env, cwd=cwd, **options)
    request = [command[command.index("-f") :], dict(env or os.environ), os.path.abspath(cwd or ".")]
    print(json.dumps(request), file=server().stdin, flush=True)
    return Fork(int(server().stdout.readline()))


def serve():
    """Fork for each line of input, and return in the fork."""
    for name in ["ipykernel.kernelapp", "scipy.stats", *(f"halmdp.{name}" for name in MODULES)]:
        importlib.import_module(name)
    importlib.import_module("numba.core.registry").cpu_target.target_context.refresh()
    figure = importlib.import_module("matplotlib.figure").Figure()
    figure.subplots().set_title("$z$, to load the fonts")
    figure.savefig(io.BytesIO())
    gc.freeze()
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)  # so that a kernel that has ended is gone
    for line in sys.stdin:
        if not os.fork():
            return json.loads(line)
    sys.exit()


def run_kernel(arguments, environment, folder):
    os.setsid()  # first, since its manager signals the whole group
    print(os.getpid(), flush=True)
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
    for stream in 0, 1:
        os.dup2(os.open(os.devnull, os.O_RDWR), stream)
    os.chdir(folder)
    os.environ.update(environment, JPY_PARENT_PID=str(os.getppid()))
    backend = os.environ.get("MPLBACKEND", "module://matplotlib_inline.backend_inline")
    sys.modules["matplotlib"].rcParams["backend"] = backend  # as on import in a new kernel
    sys.argv[1:] = arguments
    runpy.run_module("ipykernel_launcher", run_name="__main__")


if __name__ == "__main__":
    run_kernel(*serve())
