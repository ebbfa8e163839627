"""Where the antennas of TI's boards are, from the mmWave SDK's antenna_geometry.c."""

from __future__ import annotations

import re
from dataclasses import dataclass

from flowradar.engine.radar import Position
from flowradar.errors import FlowradarError

_LINE = ((0, 0), (1, 0), (2, 0), (3, 0))


@dataclass(frozen=True)
class Board:
    """Positions in half wavelengths as one faces the board: x to the right, y down."""

    name: str
    tx: tuple[Position, ...]
    rx: tuple[Position, ...] = _LINE
    rx_signs: tuple[int, ...] = (1, 1, 1, 1)
    """Antennas that are fed from the opposite side see the opposite phase."""
    tx_signs: tuple[int, ...] = (1, 1, 1, 1)
    is_verified: bool = True


BOARDS = {
    board.name: board
    for board in (
        Board("isk", ((0, 1), (2, 0), (4, 1))),
        Board("boost", ((0, 1), (2, 0), (4, 1))),
        Board("1642", ((0, 0), (4, 0))),
        Board("ods", ((0, 0), (2, 0), (2, 2)), ((0, 0), (0, 1), (1, 1), (1, 0)), (1, -1, -1, 1)),
        Board("aop", ((0, 0), (2, 2), (0, 2)), ((1, 1), (1, 0), (0, 1), (0, 0)), (1, -1, 1, -1)),
        Board("1843aop", ((0, 0), (0, 1), (0, 2)), ((3, 0), (2, 0), (1, 0), (0, 0)), is_verified=False),
        Board("2944", ((0, 1.6), (2, 0), (4, 1.6), (8, 1.6)), is_verified=False),
        Board("l6432", ((0, 0), (1, 0)), ((0, 0), (1, 1), (2, 0)), (1, -1, 1), (1, -1), is_verified=False),
    )
}
# In order: an IWR6843ISK-ODS is an ODS, and an IWR1642BOOST has two transmitters.
_PRODUCT_NAMES = (
    ("6432.*aop|1642.*ods", None),
    ("(1843|18xx).*aop", "1843aop"),
    ("ods", "ods"),
    ("aop", "aop"),
    ("1642|16xx", "1642"),
    ("294[4x]", "2944"),
    ("6432|1432|l64xx", "l6432"),
    ("isk|6[48]43|6[48]xx", "isk"),
    ("boost|1[248]43|2243|1[248]xx|22xx", "boost"),
)


def match_board(name: str) -> Board | None:
    """The board meant by a short name, a product name or a platform such as xWR68xx_AOP."""
    return next((BOARDS.get(key or "") for pattern, key in _PRODUCT_NAMES if re.search(pattern, name.lower())), None)


def board_named(name: str) -> Board:
    if (board := match_board(name)) is None:
        raise FlowradarError(
            f"the antenna layout of the board '{name}' is not known. Known: {', '.join(BOARDS)}. "
            "Give any other with --radar antennas=[[x,y],...], in half wavelengths."
        )
    return board
