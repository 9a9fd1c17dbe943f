"""Bringing the assets' total to a wanted power, with as little disturbance as will do."""

from collections.abc import Sequence
from dataclasses import dataclass

from site_agent.afm import Vector
from site_agent.twins.base import TOLERANCE, Band, Move, Slot, State, Twin


@dataclass(frozen=True)
class Menu:
    """An asset's comfortable moves. If it is released, `preferred` is what it does by itself."""

    twin: Twin
    state: State
    slot: Slot
    moves: list[Move]
    preferred: Move
    is_released: bool = False

    def command_for(self, move: Move) -> float | None:
        return None if self.is_released and move is self.preferred else move.setpoint

    def reach(self, vector: Vector) -> Band:
        powers_kw = [move.kw(vector) for move in (*self.moves, self.preferred)]
        return Band(min(powers_kw), max(powers_kw))

    def drawing(self, power_kw: float) -> Move:
        """For a continuous asset, whose power is in proportion to its setpoint."""
        fullest = max((*self.moves, self.preferred), key=lambda move: abs(move.electric_kw))
        setpoint = power_kw * fullest.setpoint / fullest.electric_kw
        return self.twin.move(self.state, setpoint, self.slot)


def steer(
    menus: Sequence[Menu], moves: Sequence[Move], vector: Vector, band: Band, *, is_hard: bool
) -> list[Move]:
    """Into the band, or near it; with `is_hard`, above it only where nothing else is possible.

    Assets with steps change only as far as those without cannot make up the difference.
    """
    moves = list(moves)
    smooth = [index for index, menu in enumerate(menus) if menu.twin.is_continuous]

    def total_kw() -> float:
        return sum(move.kw(vector) for move in moves)

    if band.miss(total_kw()) <= TOLERANCE:
        return moves
    fall_kw = sum(moves[i].kw(vector) - menus[i].reach(vector).low for i in smooth)
    rise_kw = sum(menus[i].reach(vector).high - moves[i].kw(vector) for i in smooth)
    enough = Band(band.low - rise_kw, band.high + fall_kw)
    for index, menu in enumerate(menus):
        if index not in smooth:
            others_kw = total_kw() - moves[index].kw(vector)
            left = Band(enough.low - others_kw, enough.high - others_kw)
            moves[index] = _stepped(menu, moves[index], vector, left, is_hard)
    for index in smooth:
        now_kw = moves[index].kw(vector)
        wanted_kw = menus[index].reach(vector).clip(now_kw + band.clip(total_kw()) - total_kw())
        if abs(wanted_kw - now_kw) > TOLERANCE:
            moves[index] = menus[index].drawing(wanted_kw)
    return moves


def _stepped(menu: Menu, present: Move, vector: Vector, band: Band, is_hard: bool) -> Move:
    def harm(move: Move) -> tuple[float, ...]:
        excess_kw = max(move.kw(vector) - band.high, 0.0) if is_hard else 0.0
        change_kw = sum(abs(move.kw(each) - present.kw(each)) for each in Vector)
        return round(excess_kw, 6), round(band.miss(move.kw(vector)), 6), change_kw

    return min([present, *menu.moves], key=harm)
