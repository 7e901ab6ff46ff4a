"""Jobs for worker processes, which import this module and so want it light."""

import logging
import os
import signal
import time
from pathlib import Path

from feederplan.errors import input_error


def who(number):
    logging.getLogger("feederplan.jobs").warning("job %d of 100%%", number)
    return number, os.getpid(), os.environ["OMP_NUM_THREADS"]


def die_once(marker):
    if not Path(marker).exists():
        Path(marker).touch()
        os.kill(os.getpid(), signal.SIGKILL)
    return "survived"


def wait_for_file(marker):
    while not marker.exists():
        time.sleep(0.02)
    return "survived"


def refuse(row):
    raise input_error("is no number", table="load", row=row)


def linger(marker):
    Path(f"{marker}.part").write_text(str(os.getpid()))
    Path(f"{marker}.part").rename(marker)
    time.sleep(600)
