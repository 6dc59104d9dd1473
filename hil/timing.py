"""The rules of time that simulators, gateways and the bridge share."""

TIME_TOLERANCE = 1e-6  # s; a sum of steps misses a round time by less
OVERTAKEN_WITHIN = 0.5  # s of the simulator's time; a state so little behind is late, and no new episode
CLOCK_JITTER = 0.05  # s by which `t` may step back without any sign of a new episode
ROAD_PERIOD = 0.9  # s between road windows; under the protocol's second at any rate from 10 Hz
QUIET_WAIT = 2.0  # s of wall time before a rig says what it waits for


def road_is_due(t: float, last_sent: float) -> bool:
    return t >= last_sent + ROAD_PERIOD - TIME_TOLERANCE


def clock_slipped(t: float, last_t: float, advance: float) -> bool:
    """Whether a later state with an earlier `t` is a slip of the clock, and no new episode.

    `advance` is how far the car has moved forward. A reset takes it back; a clock that is set does not.
    """
    behind = last_t - t
    return t != 0.0 and (
        behind <= CLOCK_JITTER + TIME_TOLERANCE or (behind < OVERTAKEN_WITHIN and advance > 0.0)
    )
