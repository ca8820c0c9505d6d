"""Where the variables and sensors are, and a layer's values through time."""

from typing import Any

import numpy as np

from assimilo_core import InputError
from assimilo_service.thinning.layers import Box
from assimilo_service.thinning.strides import spread_over
from assimilo_service.thinning.viewing import Chosen, Viewing

MOST_LAYERS = 100


def layout(viewing: Viewing, layer: int | None, box: Box, most_sensors: int) -> dict[str, Any]:
    layers, homes, sites = viewing.watched.layers, viewing.siting.homes, viewing.watched.sites
    numbers, x, y = sites.T
    inside = (box.left <= x) & (x <= box.right) & ~(y < box.bottom) & ~(y > box.top)
    found = np.flatnonzero(inside if layer is None else inside & (numbers == layer)).tolist()
    sensors = [
        {
            "id": homes[i][0].id,
            "layer": int(numbers[i]),
            "variable": homes[i][1],
            "x": x[i],
            "y": y[i],
        }
        for i in spread_over(found, most_sensors)
    ]
    described = [
        {
            "name": each.name,
            "kind": each.kind,
            "on_earth": each.on_earth,
            "first": each.variables.start,
            "count": len(each.variables),
        }
        for each in layers[:MOST_LAYERS]
    ]
    cycles = viewing.extent.cycles
    return {
        "layers": described,
        "sensors": sensors,
        "sensor_count": len(found),
        "truth_count": len(viewing.siting.truths),
        "first_cycle": cycles[0] if cycles else None,
        "last_cycle": cycles[-1] if cycles else None,
    }


async def field(
    viewing: Viewing, number: int, box: Box, most_places: int, chosen: Chosen
) -> dict[str, Any]:
    gateway = viewing.gateway
    layers = await gateway.in_thread(lambda: viewing.watched.layers)
    if number >= len(layers):
        raise InputError(f"must be below {len(layers)}, the number of this model's layers", "layer")
    places = await gateway.in_thread(lambda: layers[number].places(box, most_places))
    variables = places.variables.tolist()
    excerpts = await gateway.store.excerpts.of_cycles(
        viewing.experiment, chosen.numbers, variables, rows=2
    )

    def answer() -> dict[str, Any]:
        names = viewing.spec.model.names
        values = np.array([e.summary for e in excerpts]).reshape(len(excerpts), 2, len(variables))
        return viewing.about(chosen, excerpts) | {
            "places": places.total,
            "place_stride": places.stride,
            "variables": variables,
            "names": [names[index] for index in variables],
            "x": places.x,
            "y": places.y,
            "mean": _shortened(values[:, 0]),
            "std": _shortened(values[:, 1]),
        }

    return await gateway.in_thread(answer)


def _shortened(values: np.ndarray[Any, Any]) -> np.ndarray[Any, Any]:
    """Single precision halves the text, and is used where a colour scale cannot tell."""
    with np.errstate(all="ignore"):
        single = values.astype(np.float32, order="C")
        is_close = not values.size or np.abs(single - values).max() <= 1e-4 * np.ptp(values)
    return single if is_close else np.ascontiguousarray(values)
