"""The fields of each `ShotLine.preset`, and those that its small form changes."""

from __future__ import annotations

from typing import Any

SHOT_LINES: dict[str, dict[str, Any]] = {
    "salt": {
        "channels": 64,
        "samples": 600,
        "water_depth": 400.0,
        "body_thickness": 150.0,
    },
    "platform": {
        "channels": 64,
        "near_offset": 150.0,
        "water_depth": 100.0,
        "floor_velocity": 2000.0,
        "floor_density": 2.0,
        "contrast": 0.04,
        "dip": 2.0,
        "body_thickness": 400.0,
        "body_cover": 300.0,
        "body_velocity": 3400.0,
        "body_density": 2.3,
        "body_dip": 3.0,
    },
}
SMALL_SHOT_LINES: dict[str, dict[str, Any]] = {
    "salt": {
        "shots": 64,
        "channels": 40,
        "samples": 350,
        "period": 56,
        "high_cut_hz": 30.0,
        "water_depth": 300.0,
        "body_thickness": 100.0,
    },
    "platform": {
        "shots": 48,
        "channels": 32,
        "samples": 300,
        "period": 40,
        "high_cut_hz": 30.0,
        "body_thickness": 300.0,
        "body_cover": 200.0,
    },
}
