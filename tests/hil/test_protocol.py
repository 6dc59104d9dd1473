import msgpack
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hil.protocol import Input, Refusal, decode
from tests.support import state

CAR = {"id": 1, "x": 9, "y": 0, "yaw": 0, "vx": 0}
LINE = {"x": [0, 9], "y": [0, 0]}


def read(message):
    return decode(msgpack.packb(message))


def test_whole_floats_nil_and_unknown_keys_change_nothing():
    clean = state(
        3,
        episode=2,
        objects=[CAR],
        task={"target_lane": 1},
        road=LINE | {"lanes": [{"right": -2, "left": 2}]},
    )
    loose = state(
        3.0, episode=2.0, human=None, task={"target_lane": 1.0, "desired_speed": None}, v=1.0, note=[[1]]
    )
    loose["objects"] = [CAR | {"id": 1.0, "kind": None, "colour": "red"}]
    loose["road"] = LINE | {"lanes": [{"right": -2, "left": 2, "kind": None}]}
    assert read(loose).message == read(clean).message
    assert set(read(loose).unknown_keys) == {"note", "objects.colour"}


def test_an_input_needs_no_state():
    assert isinstance(read({"v": 1, "type": "input", "marks": ["a"]}).message, Input)


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"t": None}, "`t`"),
        ({"t": "0"}, "`t`"),
        ({"t": float("inf")}, "`t`: NaN"),
        ({"v": True}, "version"),
        ({"episode": 0.5}, "`episode`"),
        ({"ego": {"x": 0, "y": 0, "vx": 0}}, "`ego`.*`yaw`"),
        ({"ego": [0, 0, 0, 0]}, "`ego`"),
        ({"objects": [CAR, CAR | {"y": float("nan")}]}, r"`objects\[1\].y`"),
        ({"objects": [CAR | {"kind": "tank"}]}, "kind.*tank.*car, truck"),
        ({"road": LINE | {"lanes": [{"right": 0, "left": 1, "kind": "bus"}]}}, "bus.*driving, oncoming"),
        ({"road": LINE | {"lanes": [{"right": 0, "left": 1, "left_marking": "x"}]}}, "dashed, solid"),
        ({"road": {"x": [0, 1, 2], "y": [0, 1]}}, "`road`.*3 points"),
        ({"road": {"x": [1, 1], "y": [2, 2]}}, "two points that differ"),
        ({"road": {"x": list(range(4097)), "y": [0] * 4097}}, "road.x.*4096"),
        ({"road": LINE | {"lanes": [{"right": 0, "left": 1}] * 17}}, "lanes.*16"),
        ({"road": LINE | {"lanes": [{"right": 2, "left": [3, 1]}]}}, "`right` above `left`"),
        ({"road": LINE | {"lanes": [{"right": [0], "left": 1}]}}, "each of 2 points"),
        ({"human": {"brake": float("nan")}}, "human.brake"),
        ({"adas": {"warning": "yes"}}, "adas.warning"),
        ({"marks": "one"}, "`marks`"),
        ({"extra": {"gear": 3, "gaze": None, "lights": True}}, r"`extra\['lights'\]`.*bool"),
    ],
)
def test_a_refusal_names_the_field_and_the_seq(change, named):
    with pytest.raises(Refusal, match=named) as refusal:
        read(state(4) | change)
    assert refusal.value.seq == 4


@pytest.mark.parametrize(
    "data",
    [b"", b"\x91" * 100_000, b"\x81\xa1x" * 100_000, b"\xdd\xff\xff\xff\xff", b'{"v": 1}', b"\x81\x90\x01"],
    ids=len,
)
def test_garbage_is_refused(data):
    with pytest.raises(Refusal, match=r"msgpack|version"):
        decode(data)


@given(st.lists(st.tuples(st.integers(0, 999), st.integers(0, 255)), min_size=1, max_size=4))
def test_a_corrupted_message_is_read_or_refused_and_nothing_else(changes):
    data = bytearray(msgpack.packb(state(4, objects=[CAR], road=LINE, marks=["m"], extra={"a": 1})))
    for place, byte in changes:
        data[place % len(data)] = byte
    try:
        assert decode(bytes(data)).message.v == 1
    except Refusal as refusal:
        assert str(refusal)
