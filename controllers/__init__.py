"""Driver models, and what they see. A model has no I/O and no clock."""

from controllers.base import Control, Controller
from controllers.errors import InputError
from controllers.params import param
from controllers.road import Lane, LaneSpan, Road
from controllers.scene import Applied, Body, Ego, Neighbour, Scene, Sign
from controllers.vehicle import Vehicle

__all__ = [
    "Applied",
    "Body",
    "Control",
    "Controller",
    "Ego",
    "InputError",
    "Lane",
    "LaneSpan",
    "Neighbour",
    "Road",
    "Scene",
    "Sign",
    "Vehicle",
    "param",
]
