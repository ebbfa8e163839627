"""A block that kills its own process partway through a run, where the environment asks for that."""

import os
import signal
from pathlib import Path

from flowradar import WindowBlock


class Tripwire(WindowBlock):
    def transform(self, samples, rate_hz):
        if (marker := os.environ.get("TRIPWIRE")) and len(samples) > 10 * rate_hz:
            try:
                Path(marker).touch(exist_ok=False)
            except FileExistsError:
                return samples
            os.kill(os.getpid(), signal.SIGKILL)
        return samples
