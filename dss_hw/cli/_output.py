"""Printing a result, and the exit status that goes with it."""

import json
import math
import sys
from typing import Any

_EXIT_STATUS = {"failed": 1, "refuted": 3, "drift": 3, "inconclusive": 4}


def show(as_json: bool, fields: dict[str, Any], text: str) -> int:
    output = json.dumps(_finite(fields), indent=1) if as_json else text
    # A cron job's locale may lack ± and σ.
    encoding = sys.stdout.encoding or "utf-8"
    print(output.encode(encoding, "replace").decode(encoding))
    return _EXIT_STATUS.get(fields.get("verdict") or fields.get("status", ""), 0)


def _finite(value: Any) -> Any:
    """JSON has no infinity and no NaN."""
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
