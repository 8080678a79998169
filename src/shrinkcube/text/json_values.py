"""JSON has no infinite or undefined numbers, so they are written as "inf", "-inf" and null."""

import math
from typing import Any


def json_values(value: Any) -> Any:
    """Nested values as JSON has them."""
    if isinstance(value, dict):
        return {key: json_values(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [json_values(item) for item in value]
    if isinstance(value, float):
        return None if math.isnan(value) else str(float(value)) if math.isinf(value) else float(value)
    return value
