"""Named settings. Each holds its changes to `PAPER`."""

from typing import Any

# Every model's defaults are the paper's, so naming the models is enough.
PAPER: dict[str, Any] = {
    "description": "The paper's highway, radio and SPS. The default.",
    "rri": "fixed",
    "selector": "energy-sps",
    "app": "periodic",
    "mobility": "highway",
    "channel": "winner-b1",
    "error_model": "threshold",
}
