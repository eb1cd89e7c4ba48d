"""The recipe's settings for an spd-learn architecture. Reading them imports no torch."""

from typing import ClassVar, Literal

from rtspd.settings import Settings


class ZooSettings(Settings):
    reads_samples: ClassVar[bool] = True
    kind: Literal["zoo"]
