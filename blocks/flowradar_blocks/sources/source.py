from __future__ import annotations

from typing import ClassVar

from flowradar.engine import ANY, Port, SourceBlock


class Source(SourceBlock):
    """The run's input: a recording, a scene, a device or a tap.

    A radar that can be steered obeys the commands on `steering`, which needs a wire with a delay.
    """

    inputs: ClassVar[dict[str, Port]] = {"steering": Port("steering", optional=True)}
    outputs: ClassVar[dict[str, str]] = {"out": ANY}
