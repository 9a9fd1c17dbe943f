"""Blocks of a file that cover the same times under the same title."""

from dataclasses import replace

import numpy as np
import pandas as pd

from timeseries.readers.channels import Direction
from timeseries.readers.options import Findings
from timeseries.readers.records import RecordSource

_ROUNDING = 0.011


def separate_sections(records: np.ndarray, source: RecordSource, findings: Findings) -> np.ndarray:
    """Tell import, export and net apart by their values: export is negative, net is the sum."""
    keep = np.ones(len(records), dtype=bool)
    frame = pd.DataFrame({name: records[name] for name in ("meter", "channel", "section", "wall")})
    frame["value"] = records["value"]
    for (_, code), rows in frame.groupby(["meter", "channel"]):
        if rows["section"].nunique() not in (2, 3) or rows["wall"].duplicated().mean() < 0.4:
            continue
        roles = _roles(rows.pivot_table("value", "wall", "section", aggfunc="sum"))
        for section, direction in roles.items():
            members = rows.index[rows["section"] == section]
            channel = replace(source.channels.keys[code], direction=direction)
            records["channel"][members] = source.channels.code(channel)
            keep[members] = direction != Direction.NET
        if roles:
            findings.warn(
                "Blocks under the same title cover the same times. By their values they were read "
                f"as {', '.join(direction.name.lower() for direction in roles.values())}."
            )
    return records[keep]


def _roles(blocks: pd.DataFrame) -> dict[int, Direction]:
    for imported in blocks.columns[blocks.min() >= 0]:
        for exported in blocks.columns[blocks.max() <= 0].drop(imported, errors="ignore"):
            rest = blocks.drop(columns=[imported, exported])
            net = blocks[imported] + blocks[exported]
            if not (rest.sub(net, axis=0).abs() > _ROUNDING).any(axis=None):
                roles = {imported: Direction.IMPORT, exported: Direction.EXPORT}
                return {section: roles.get(section, Direction.NET) for section in blocks.columns}
    return {}
