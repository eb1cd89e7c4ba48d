"""What a channel or a column is for, judged by the names that devices give them."""

import re
from collections.abc import Sequence
from typing import Literal, TypeAlias

from rtspd.errors import RecordingError

Role: TypeAlias = Literal["signal", "time", "marker", "auxiliary"]

_PATTERNS: dict[Role, str] = {
    "time": r"t|((unix|lsl|original|elapsed)?time(stamp)?s?|datetime|seconds|secs?)"
    r"(formatted|s|sec|seconds|ms|us|ns|\d+hz|unix|utc)?",
    "marker": r"(stim|event)?(marker|trigger|trig|stim|stimulus|event|label|class|cue|target|"
    r"condition|annotation)(e?s)?(\d+|channel|id|code|value|valueint|type|name)?|"
    r"status|sti\d*|trg|trialtype|y",
    "auxiliary": r"(acc|gyr|magn|batt|digital|analog|validation|notused|other|unnamed|interpolat|"
    r"rawcq|"
    r"packet|package|impedance|ppg|gsr|resp|temperature|event|marker).*|.*(aux|counter|index|eog|ecg|"
    r"ekg|emg).*|samples?(number|no|id)?|epoch|trial|run|session|subject|block|id|dt|",
}


def role_of(name: str) -> Role:
    """Letter case, spaces and punctuation play no part."""
    folded = re.sub(r"[\W_]", "", name.casefold().replace("μ", "u"))
    roles = (role for role, pattern in _PATTERNS.items() if re.fullmatch(pattern, folded))
    return next(roles, "signal")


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
