"""What several models ask about lanes."""

from controllers.road import LaneSpan
from controllers.scene import Scene


def task_lane(scene: Scene) -> LaneSpan | None:
    """The task's target lane, if the road has it here and the car fits into it."""
    target, ego = scene.target_lane, scene.ego
    if target is None or not 0 <= target < len(scene.road.lanes):
        return None
    lane = scene.road.span(ego.s, target)
    return lane if lane.width >= ego.width else None
