import io

import numpy as np
import pandas as pd
import pytest

from timeseries.readers import MeterReader, ReadOptions


@pytest.fixture
def read_meters():
    """Reads text as a meter file, into one frame of all its chunks and the summary."""

    def read(text, **options):
        reader = MeterReader(io.BytesIO(text.encode()), ReadOptions(**options))
        frames = [
            pd.DataFrame(
                {
                    "meter": np.array(chunk.meter_ids)[chunk.meter],
                    "start": pd.to_datetime(chunk.start, utc=True).as_unit("ns"),
                    "minutes": chunk.seconds / 60,
                    "import_kw": chunk.import_kw.round(6),
                    "export_kw": chunk.export_kw.round(6),
                    "quality": ["MESX"[quality] for quality in chunk.quality],
                }
            )
            for chunk in reader
        ]
        return pd.concat(frames, ignore_index=True), reader.summary()

    return read
