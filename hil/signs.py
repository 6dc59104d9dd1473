"""From a state's signs to those of the scene."""

from operator import attrgetter

from controllers.scene import Scene, Sign
from hil.protocol import SignState


def place_signs(given: list[SignState], scene: Scene, last: Scene | None) -> None:
    """Set `scene.signs`."""
    for item in given:
        s = scene.road.locate(item.x, item.y)[0]
        lanes = None if item.lanes is None else tuple(item.lanes)
        scene.signs.append(Sign(item.id, item.kind, item.x, item.y, s, item.state, item.speed, lanes))
    scene.signs.sort(key=attrgetter("s"))
