"""A set of row ids, in one bit each."""


class Rows:
    def __init__(self) -> None:
        self._bits = bytearray()

    def add(self, row: int) -> None:
        self._bits.extend(bytes(max(0, row // 8 + 1 - len(self._bits))))
        self._bits[row // 8] |= 1 << row % 8

    def __contains__(self, row: int) -> bool:
        return row // 8 < len(self._bits) and bool(self._bits[row // 8] & 1 << row % 8)
