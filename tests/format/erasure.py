"""The three codes of docs/format.md, as linear equations over GF(2^8), and CRC-32C.

A place is a cell's (row, column) in its stripe.
"""

import functools

from structures import require

COPIES, REED_SOLOMON, X_CODE = range(3)


def multiply(a, b):
    product = 0
    while b:
        if b & 1:
            product ^= a
        a = a << 1 ^ (0x11D if a & 128 else 0)
        b >>= 1
    return product


@functools.cache
def multiples(factor):
    return bytes(multiply(factor, byte) for byte in range(256))


def inverse(a):
    return multiples(a).index(1)


def add(a, b):
    return (int.from_bytes(a) ^ int.from_bytes(b)).to_bytes(len(a))


def scale(cell, factor):
    return cell.translate(multiples(factor))


def data_places(code):
    """In the order in which a pack fills them."""
    kind, k, n = code
    valid = {COPIES: k == 1, REED_SOLOMON: True, X_CODE: k == n - 2}
    require(valid.get(kind) and 1 <= k <= n <= 256, "no such code")
    if kind == X_CODE:
        return [(row, column) for column in range(n) for row in range(n - 2)]
    return [(0, column) for column in range(k)]


def parity_terms(code):
    """For each parity place, the data places that it sums, with their factors."""
    kind, k, n = code
    if kind == COPIES:
        return {(0, i): {(0, 0): 1} for i in range(1, n)}
    if kind == REED_SOLOMON:
        return {(0, i): {(0, j): inverse(i ^ j) for j in range(k)} for i in range(k, n)}
    return {(row, i): {(j, (i + slope * (j + 2)) % n): 1 for j in range(n - 2)}
            for row, slope in ((n - 2, 1), (n - 1, -1)) for i in range(n)}


def encode(code, data):
    """The cells, by place, of the stripe that `data` fills exactly."""
    places = data_places(code)
    size = len(data) // len(places)
    cells = {place: data[i * size:(i + 1) * size] for i, place in enumerate(places)}
    for parity, terms in parity_terms(code).items():
        cells[parity] = functools.reduce(add, (scale(cells[p], f) for p, f in terms.items()))
    return cells


def rebuild(code, cells):
    """A stripe's data from the cells that are left, by Gauss-Jordan elimination."""
    places = data_places(code)
    missing = [place for place in places if place not in cells]
    # An equation is a factor for each missing cell, and then their sum, in one string of bytes.
    equations = []
    for parity, terms in parity_terms(code).items():
        if missing and parity in cells:
            known = (scale(cells[p], f) for p, f in terms.items() if p in cells)
            factors = bytes(terms.get(place, 0) for place in missing)
            equations.append(factors + functools.reduce(add, known, cells[parity]))
    solved = []
    for i in range(len(missing)):
        pivot = next((equation for equation in equations if equation[i]), None)
        require(pivot, "too few cells are left of a stripe")
        pivot = scale(pivot, inverse(pivot[i]))
        equations = [add(equation, scale(pivot, equation[i])) for equation in equations]
        solved = [add(equation, scale(pivot, equation[i])) for equation in solved] + [pivot]
    cells = cells | {place: equation[len(missing):] for place, equation in zip(missing, solved)}
    return b"".join(cells[place] for place in places)


@functools.cache
def crc_of_byte(crc):
    for _ in range(8):
        crc = crc >> 1 ^ (0x82F63B78 if crc & 1 else 0)
    return crc


def crc32c(data):
    crc = 0xFFFFFFFF
    for byte in data:
        crc = crc >> 8 ^ crc_of_byte(crc & 255 ^ byte)
    return crc ^ 0xFFFFFFFF
