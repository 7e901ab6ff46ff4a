"""Commands as a user runs them, and what they leave behind."""

import contextlib
import os
import subprocess
import sys
import time
import uuid

import psutil

FEEDERPLAN = [sys.executable, "-m", "feederplan"]


def wait_for(condition, what, seconds=400):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.05)
    return found


class Command(subprocess.Popen):
    """A process that marks its environment, so that all of its descendants can be found."""

    def __init__(self, arguments, cwd=None, errors=subprocess.PIPE, **variables):
        self.mark = uuid.uuid4().hex
        super().__init__(
            [str(argument) for argument in arguments],
            cwd=cwd,
            env=os.environ | {"TEST_MARK": self.mark} | {k: str(v) for k, v in variables.items()},
            stdout=subprocess.PIPE,
            stderr=errors,
            text=True,
        )

    def __exit__(self, *error):
        for process in self.family():
            with contextlib.suppress(psutil.Error):
                process.kill()
        super().__exit__(*error)

    def finish(self):
        self.out, self.err = self.communicate(timeout=400)
        return self.returncode

    def family(self):
        found = []
        for process in psutil.process_iter():
            with contextlib.suppress(psutil.Error):
                if process.environ().get("TEST_MARK") == self.mark:
                    found.append(process)
        return found
