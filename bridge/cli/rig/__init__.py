"""Connect another simulator, or hardware, to the bridge."""

COMMANDS = {
    "highway-env": "drive a car in highway-env",
    "sumo": "drive a car in a SUMO scenario",
    "carla": "drive a car in a CARLA server",
    "can": "connect a car or a system under test on a CAN bus",
    "udp": "connect a rig that sends fixed binary datagrams",
    "wheel": "send a steering wheel's and pedals' positions, or calibrate them",
}
"""Each is the module `bridge.cli.rig.<name>`."""
