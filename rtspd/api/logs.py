"""The service's log: one line an event on stderr, as JSON or, on a terminal, as text."""

import json
import logging
import sys
from datetime import UTC, datetime
from typing import Any, Literal

from rtspd.settings import Settings

_STANDARD = {*vars(logging.makeLogRecord({})), "message", "asctime", "color_message", "websocket"}


class LogSettings(Settings):
    level: Literal["debug", "info", "warning", "error"] = "info"
    format: Literal["auto", "json", "text"] = "auto"
    """"auto" is text on a terminal, and JSON elsewhere."""


class _JsonFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        line = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "logger": record.name,
            "message": record.getMessage(),
            **_fields(record),
        }
        if record.exc_info:
            line["exception"] = self.formatException(record.exc_info)
        return json.dumps(line, default=str)


class _TextFormatter(logging.Formatter):
    def formatMessage(self, record: logging.LogRecord) -> str:
        fields = "".join(f" {key}={value}" for key, value in _fields(record).items())
        line = (
            f"{self.formatTime(record, '%H:%M:%S')} {record.levelname:<7} {record.message}{fields}"
        )
        # A stream's name must not forge a line or steer the terminal.
        return "".join(c if c.isprintable() else repr(c)[1:-1] for c in line)


def configure_logging(settings: LogSettings) -> None:
    as_text = sys.stderr.isatty() if settings.format == "auto" else settings.format == "text"
    handler = logging.StreamHandler()
    handler.setFormatter(_TextFormatter() if as_text else _JsonFormatter())
    # Libraries stay at "warning": below it, the WebSocket one prints headers, token and all.
    level = logging.getLevelNamesMapping()[settings.level.upper()]
    logging.basicConfig(handlers=[handler], level=max(level, logging.WARNING), force=True)
    logging.getLogger("rtspd").setLevel(level)
    logging.captureWarnings(True)


def _fields(record: logging.LogRecord) -> dict[str, Any]:
    """What the caller passed as `extra`. Ray adds a private field to every record."""
    fields = vars(record).items()
    return {key: value for key, value in fields if key not in _STANDARD and key[:1] != "_"}
