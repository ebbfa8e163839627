"""The messages by which Home Assistant finds a radar's sensors on an MQTT broker."""

from __future__ import annotations

from typing import Any

from flowradar import __version__

_MEASURED = {"state_class": "measurement"}
_OF_A_PERSON: dict[str, dict[str, Any]] = {
    "breathing_bpm": {
        "name": "breathing rate",
        "unit_of_measurement": "breaths/min",
        "icon": "mdi:lungs",
        "suggested_display_precision": 1,
        **_MEASURED,
    },
    "heart_bpm": {
        "name": "heart rate",
        "unit_of_measurement": "bpm",
        "icon": "mdi:heart-pulse",
        "suggested_display_precision": 0,
        **_MEASURED,
    },
    "range_m": {
        "name": "distance",
        "unit_of_measurement": "m",
        "device_class": "distance",
        "suggested_display_precision": 2,
        **_MEASURED,
    },
    "state": {"name": "state", "icon": "mdi:radar"},
}


def discovery(prefix: str, name: str, base_topic: str, seats: int) -> dict[str, dict[str, Any]]:
    """The configuration of each entity, by its discovery topic."""
    people = {"state_topic": f"{base_topic}/people"}
    occupied = "{{ 'ON' if value | int > 0 else 'OFF' }}"
    entities: dict[tuple[str, str], dict[str, Any]] = {
        ("sensor", "people"): {**people, "name": "People", "icon": "mdi:account-multiple", **_MEASURED},
        ("binary_sensor", "occupancy"): {
            **people,
            "name": "Occupancy",
            "device_class": "occupancy",
            "value_template": occupied,
        },
    }
    for seat in range(1, seats + 1):
        for column, entity in _OF_A_PERSON.items():
            entities["sensor", f"{column}_{seat}"] = {
                **entity,
                "name": f"Person {seat} {entity['name']}",
                "state_topic": f"{base_topic}/rates/{seat}",
                # A null renders as "None", which Home Assistant shows as unknown.
                "value_template": f"{{{{ value_json.{column} }}}}",
            }
    shared = {
        "availability_topic": f"{base_topic}/status",
        "device": {"identifiers": [f"flowradar_{name}"], "name": name, "model": "flowradar", "sw_version": __version__},
        "origin": {"name": "flowradar", "sw_version": __version__},
    }
    return {
        f"{prefix}/{component}/flowradar_{name}/{key}/config": {
            **entity,
            **shared,
            "unique_id": f"flowradar_{name}_{key}",
        }
        for (component, key), entity in entities.items()
    }
