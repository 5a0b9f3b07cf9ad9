"""The command line as tests drive it, and a small case whose answer is known in closed form."""

import contextlib
import io
import json
import math
import subprocess
import sys
import time
from dataclasses import dataclass

from verification._cli import main

FDSOLVER = [sys.executable, "-P", "-c", "from verification._cli import main; main()"]

PUFF = """
format = 1
title = "A puff that costs $5 or $\\\\six"
[parameters]
u = 1
K = 0.05
k = 0.2
end = 1
reach = 4
[units]
x = "m"
t = "s"
c = "kg/m3"
[domain]
x = { from = -2, to = "reach", cells = 48 }
[time]
end = "end"
outputs = ["end / 2", "end"]
[equation]
velocity = { x = "u" }
diffusivity = "K"
decay = "k"
[initial]
value = "exp(-x^2 / 0.1)"
[boundary]
default = { value = 0 }
[probes]
peak = { x = 1 }
flank = { x = 0.3, t = "0.7 * end" }
"""
EXACT = """
[exact]
expression = "exp(-(x - u*t)^2 / (0.1 + 4*K*t) - k*t) / sqrt(1 + 40*K*t)"
"""


def puff(x, t, u=1, K=0.05, k=0.2):
    return math.exp(-((x - u * t) ** 2) / (0.1 + 4 * K * t) - k * t) / math.sqrt(1 + 40 * K * t)


@dataclass
class Finished:
    status: int
    out: str
    err: str

    @property
    def json(self):
        def refuse(word):
            raise ValueError(f"{word} is not strict JSON")

        return json.loads(self.out, parse_constant=refuse)


def command(*words):
    """Run `fdsolver` in this process."""
    out, err = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        try:
            main(list(map(str, words)))
        except SystemExit as leaving:
            return Finished(leaving.code, out.getvalue(), err.getvalue())
    raise AssertionError("the command line did not exit")


@contextlib.contextmanager
def started(words, **options):
    """A process that is killed, if need be, when the block ends."""
    process = subprocess.Popen(list(map(str, words)), text=True, **options)
    with process:
        try:
            yield process
        finally:
            process.kill()


def wait_until(condition, *processes, patience=240):
    """Poll until `condition()` holds, while all `processes` live. The patience only guards against a hang."""
    deadline = time.monotonic() + patience
    while not condition():
        assert all(process.poll() is None for process in processes), "a process ended too soon"
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.01)
