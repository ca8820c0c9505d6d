"""Logs on standard error: a JSON object a line, or plain text for a terminal."""

import json
import logging
import os
import sys
from datetime import UTC, datetime

from assimilo.commands.options import give_up


class _Formatter(logging.Formatter):
    def __init__(self, role: str, as_json: bool) -> None:
        super().__init__()
        self._role = role
        self._as_json = as_json

    def format(self, record: logging.LogRecord) -> str:
        fields = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "role": self._role,
            "pid": record.process,
            "experiment": getattr(record, "experiment", None),
            "message": record.getMessage(),
            "traceback": self.formatException(record.exc_info) if record.exc_info else None,
        }
        if self._as_json:
            return json.dumps({name: value for name, value in fields.items() if value is not None})
        level = fields["level"] if record.levelno > logging.INFO else None
        parts = self._role, level, fields["experiment"], fields["message"], fields["traceback"]
        return ": ".join(str(part) for part in parts if part)


def start_logging(role: str) -> None:
    style = os.environ.get("ASSIMILO_LOG_FORMAT") or ("text" if sys.stderr.isatty() else "json")
    level = (os.environ.get("ASSIMILO_LOG_LEVEL") or "info").upper()
    if style not in ("text", "json"):
        give_up("ASSIMILO_LOG_FORMAT must be text or json")
    if level not in logging.getLevelNamesMapping():
        give_up("ASSIMILO_LOG_LEVEL must be debug, info, warning or error")
    handler = logging.StreamHandler()
    handler.setFormatter(_Formatter(role, style == "json"))
    # Libraries stay at warnings: their debug logs hold request headers, and so keys.
    logging.basicConfig(level=logging.WARNING, handlers=[handler])
    # Python would print these as they are, between the JSON lines.
    logging.captureWarnings(True)
    sys.excepthook = lambda *error: logging.critical("crashed", exc_info=error)
    for package in ("assimilo", "assimilo_service", "assimilo_store", "assimilo_worker"):
        logging.getLogger(package).setLevel(level)
