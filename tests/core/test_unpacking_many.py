import numpy as np

from flexledger.core.packing import pack, pack_rows, unpack_many


def test_columns_of_any_shapes_are_unpacked_together_in_their_own_order():
    random = np.random.default_rng(1)
    shapes = [(length, bits) for length in (0, 1, 2, 48, 1_440) for bits in (1, 6, 7, 14, 20, 30, 40, 60)] * 3
    columns = [random.integers(-(2**bits), 2**bits, length) for length, bits in random.permutation(shapes).tolist()]
    assert [each.tolist() for each in unpack_many(list(map(pack, columns)))] == [each.tolist() for each in columns]
    assert unpack_many([]) == []


def test_rows_are_packed_together_into_the_bytes_that_each_has_alone():
    random = np.random.default_rng(2)
    for length in (0, 1, 48, 1_440):
        rows = [random.integers(-(2**bits), 2**bits, length) for bits in (1, 7, 20, 40, 60, 7)]
        rows += [np.full(length, value) for value in (0, 127, 128, -128, -129, 2**15 - 1, 2**15)]
        assert pack_rows(np.array(rows)) == list(map(pack, rows))
