"""What a channel or a column is for, judged by the names that devices give them."""

import re
from collections.abc import Sequence
from typing import Literal, TypeAlias

from rtspd.engine.channels import normalize_label, position
from rtspd.errors import RecordingError

Role: TypeAlias = Literal["signal", "time", "marker", "auxiliary"]

_HOUSEKEEPING = (
    *("digital", "analog", "validation", "notused", "other", "interpolat", "rawcq", "packet"),
    *("package", "batt", "impedance", "cq", "hsi", "contact", "headband", "rssi", "timeoffset"),
    *("adcstat", "adcseq", "lost", "dropped", "poorsignal", "event", "marker"),
)
_OTHER_SENSORS = (
    *("acc", "gyr", "magn", "ppg", "gsr", "resp", "temperature", "optics", "heart", "pulse"),
    *("pleth", "spo2", "sao2", "photic", "airflow", "snore", "thora", "abdo", "chin"),
)
_PATTERNS: dict[Role, str] = {
    "time": r"t|((unix|lsl|original|elapsed)?time(stamp)?s?|datetime|seconds|secs?)"
    r"(formatted|s|sec|seconds|ms|us|ns|\d+hz|unix|utc)?",
    "marker": r"(stim|event|lsl)?(marker|mark|mrk|trigger|trig|trg|ttl|stim|stimulus|event|label|"
    r"class|cue|target|condition|annotation)(e?s)?(\d+|channel|in|id|code|value|valueint|type|name)?|"
    r"status|sti\d*|din\d*|trialtype|elements|y",
    "auxiliary": rf"({'|'.join(_HOUSEKEEPING + _OTHER_SENSORS)}).*|"
    r".*(aux|counter|index|eog|ecg|ekg|emg|quality).*|samples?(number|count|no|id)?|"
    r"epoch|trial|run|session|subject|block|id|dt|cnt|bat|valid|hr|unnamed0|",
}
# Ears, mastoids, and the sites of the 10-5 system that lie off the grid of `position`.
_OTHER_SITES = re.compile(r"[AM][12]|NZ|(CB|POO|OI|NFP)(Z|\d+H?)")


def folded_name(name: str) -> str:
    """A name without letter case, spaces and punctuation."""
    return re.sub(r"[\W_]", "", name.casefold().replace("μ", "u"))


def role_of(name: str) -> Role:
    """Letter case, spaces and punctuation play no part."""
    folded = folded_name(name)
    roles = (role for role, pattern in _PATTERNS.items() if re.fullmatch(pattern, folded))
    return next(roles, "signal")


def scalp_site(label: str) -> str | None:
    """The electrode's site that a label names: C3 for `EEG C3-A2`, and None for `C3 quality`."""
    words = re.findall(r"[^\W_]+", re.sub(r"(?i)^EEG|(?<=\d)(?=[AM][12]$)", " ", label[:80]))
    sites = [normalize_label(word) for word in words]
    known = [bool(position(site) or _OTHER_SITES.fullmatch(site)) for site in sites]
    said_of_it = zip(sites[1:], known[1:], strict=True)
    plain = all(
        is_site or re.fullmatch(r"\d+|REF\d?|LE|AR|AVG?|CAR|CM|G2", word)
        for word, is_site in said_of_it
    )
    return sites[0] if sites and known[0] and plain else None


def is_auxiliary(label: str, channel_type: str = "") -> bool:
    """Whether a channel's label or its declared type says that it is not brain signal."""
    kind = channel_type.strip()
    return any(role_of(name) != "signal" for name in (label.strip(), kind) if name)


def numbered(count: int) -> list[str]:
    """Stand-in names for channels that have none."""
    return [f"Ch{number}" for number in range(1, count + 1)]


def position_of(wanted: str, names: Sequence[str], source: str) -> int:
    """Where the channel or column that the user named is."""
    folded = [name.strip().lower() for name in names]
    if wanted.strip().lower() not in folded:
        raise RecordingError(f"{source} has no {wanted!r}. Choose one of: {', '.join(names)}.")
    return folded.index(wanted.strip().lower())
