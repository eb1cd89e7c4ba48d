"""Text recordings and events tables."""

import os

import atheris
import numpy as np

from tests.fuzz.harness import fuzz

os.environ["NUMBA_DISABLE_JIT"] = "1"  # So that a read out of bounds is an error.

with atheris.instrument_imports(include=["rtspd"]):
    from rtspd.io.formats import body, contents, table
    from rtspd.io.formats.cells import read_records
    from rtspd.io.readers import ReadOptions, parse_text_recording
    from rtspd.text import decode_text

SEEDS = [
    b"timestamps,TP9,AF7,Marker\n1486660439.129,1.5,-2,0\n1486660439.133,2,3e2,1\n",
    b"title\n\ntime (ms);C3 (uV);label\ns;uV;-\n0;1.000,5;left\n4;2,5;left\n8;NaN;right\n",
    b"%OpenBCI\n%Sample Rate = 250 Hz\n0, 1, 2, 3, 4, 5, 6, 7\n1, 1, 2, 3, 4, 5, 6, 7\n",
    b"Time:8Hz,Epoch,C3,Event Id,Event Date\n0,0,1,7:8,0:0.1\n0.125,0,2,,\n0.25,0,inf,9,0.25\n",
    b'"Time","RAW_C3","trial","y"\n"2024-03-05 12:00:00.004",1,1,0\n12:00:00.008,2,2,1\n',
    b"\t".join([b"1"] * 13) + b"\t1727757781.0\t0\n" + b"2\t" * 13 + b"1727757781.1\t3\n",
    b"a:b, labels:COUNTER AF3 T7 MARKER, units:uV\n0,1.5,2,255\n1,2,3,1\n2,1,1,255\n3,2,2,255\n",
    b"t,C3,C4,CQ_C3\n0,1,2,4\n.1,2,1,4\n.2,1,2,3\n.3,2,1,4,1\n.4,1,1,4,0\n.5,,,,x\n.6,3,3,4,2\n",
    b"1,25,-0,05\n" * 20,
    b",0,1,2\n0,1,2,3\n1,4,5,6\nTotal,5,7,9\n",
    "onset\tvalue\n1 2\n# é\n3 4\n".encode("utf-16"),
]
WORDS = [
    *("inf", "nan", "1e308", "-1e19", "1e-320", "0", "1700000000", "n/a", "#", '"', "²", "٣", ":"),
    *("time", "label", "trial", "Event Id", "Event Date", "index", "uV", "fs=", "openbci", "sep="),
    *("0001-01-01T00:00+23:59", "\n", "\x0c", "\u2028", ",,", ";", "\t", " ", "0,1,2\n", "Total"),
]


# So that a few rows reach the judgement of contents, and the compiled parser.
table._ROWS_TO_JUDGE = contents._ROWS_TO_JUDGE = 4


def read(data, shortest_fast_block):
    body.SHORTEST_FAST_BLOCK = shortest_fast_block
    options = ReadOptions(sample_rate=250 if len(data) % 2 else None)
    return parse_text_recording(data, "fuzz.csv", options)


def check(data):
    recording = read(data, 1)
    plain = read(data, len(data) + 1)
    np.testing.assert_allclose(recording.samples, plain.samples, rtol=1e-14)
    assert [label for _, label in recording.markers] == [label for _, label in plain.markers]
    assert recording.samples.shape == (len(recording.timestamps), len(recording.channels))
    assert np.isfinite(recording.timestamps).all()
    assert 0 < recording.sample_rate < np.inf
    assert all(label and np.isfinite(time) for time, label in recording.markers)
    read_records(decode_text(data), "fuzz.tsv", ["onset"])


if __name__ == "__main__":
    fuzz(check, SEEDS, WORDS)
