import struct

import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers.codec import LIMITS, from_words, to_words
from drivers.keys import Register
from drivers.registers import MOST_WORDS, block_of, blocks, decode, encode

TYPES = st.sampled_from(["uint16", "int16", "uint32", "int32", "float32"])
ORDERS = st.sampled_from(["big", "little"])
REGISTERS = st.builds(
    Register,
    table=st.sampled_from(["holding", "input"]),
    address=st.integers(0, 40),
    type=TYPES,
    word_order=ORDERS,
    byte_order=ORDERS,
    scale=st.floats(1e-6, 1e3) | st.floats(-1e3, -1e-6),
    offset=st.floats(-10, 10),
)


@pytest.mark.parametrize(
    ("word_order", "byte_order", "words"),
    [
        ("big", "big", [0x42F6, 0xE979]),
        ("little", "big", [0xE979, 0x42F6]),
        ("big", "little", [0xF642, 0x79E9]),
        ("little", "little", [0x79E9, 0xF642]),
    ],
)
def test_the_four_orders_of_a_float(word_order, byte_order, words):
    assert to_words(123.456, "float32", word_order, byte_order) == words
    assert from_words(words, "float32", word_order, byte_order) == pytest.approx(123.456)


@given(TYPES, ORDERS, ORDERS, st.floats(allow_nan=False))
def test_a_number_comes_back_rounded_or_saturated(kind, word_order, byte_order, raw):
    held = min(LIMITS[kind][1], max(LIMITS[kind][0], raw))
    expected = struct.unpack("f", struct.pack("f", held))[0] if kind == "float32" else round(held)
    assert from_words(to_words(raw, kind, word_order, byte_order), kind, word_order, byte_order) == expected


@given(REGISTERS, st.integers(0, 2**15 - 1))
def test_a_value_survives_scaling(register, raw):
    assert decode(register, encode(register, register.raw(register.value(raw)))) == pytest.approx(raw, abs=0.01)


@given(st.lists(REGISTERS))
def test_blocks_hold_the_named_registers_and_no_others_in_the_fewest_requests(registers):
    apart = []
    for register in registers:
        if all(set(block_of(register).cells).isdisjoint(block_of(other).cells) for other in apart):
            apart.append(register)
    named = {cell for register in apart for cell in block_of(register).cells}
    assert sorted(cell for block in blocks(apart) for cell in block.cells) == sorted(named)
    assert len(blocks(apart)) == sum((table, address - 1) not in named for table, address in named)


def test_a_long_run_is_cut_between_values():
    floats = [Register(table="input", address=1 + 2 * i, type="float32") for i in range(100)]
    runs = blocks([Register(table="input", address=0), *floats])
    assert [(run.address, run.size) for run in runs] == [(0, MOST_WORDS - 1), (MOST_WORDS - 1, 202 - MOST_WORDS)]
