"""The sites of headsets whose programs publish no channel labels."""

from typing import TYPE_CHECKING, Literal, NamedTuple, TypeAlias


class Cap(NamedTuple):
    title: str
    sites: tuple[str, ...]
    """In the order of the headset's channels."""


def _cap(title: str, sites: str) -> Cap:
    return Cap(title, tuple(sites.split()))


# OpenBCI's boards can be wired anywhere. These are the wirings in its Ultracortex Mark IV guide.
CAPS = {
    "cyton": _cap("OpenBCI Cyton", "Fp1 Fp2 C3 C4 P7 P8 O1 O2"),
    "daisy": _cap("OpenBCI Cyton with Daisy", "Fp1 Fp2 C3 C4 P7 P8 O1 O2 F7 F8 F3 F4 T7 T8 P3 P4"),
    "ganglion": _cap("OpenBCI Ganglion", "O1 O2 Fp2 Fp1"),
    "unicorn": _cap("g.tec Unicorn Hybrid Black", "Fz C3 Cz C4 Pz PO7 Oz PO8"),
    "crown": _cap("Neurosity Crown", "CP3 C3 F5 PO3 PO4 F6 C4 CP4"),
    "epoc": _cap("Emotiv EPOC", "AF3 F7 F3 FC5 T7 P7 O1 O2 P8 T8 FC6 F4 F8 AF4"),
    "muse": _cap("Muse", "TP9 AF7 AF8 TP10"),
}

if TYPE_CHECKING:
    CapName: TypeAlias = str
else:
    CapName = Literal[tuple(CAPS)]
