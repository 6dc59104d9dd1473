"""From the road that a rig sends to the one that a model sees."""

from hil.roads.reading import Reading, read_road

__all__ = ["Reading", "read_road"]
