"""A timeline's traces as CSV."""

import io

import numpy as np

from swipt_phy.study.timeline.results import TimelineResult

_FORMAT_VERSION = 1


def timeline_csv(result: TimelineResult) -> bytes:
    """Return a row for each slot and mobile. The result must have its traces."""
    # Each broadcasts to (n_slots, n_mobiles).
    columns = {
        "time_s": np.asarray(result.times_s).reshape(-1, 1),
        "mobile": np.arange(len(result.mobiles)),
        "voltage_v": np.asarray(result.voltages_v),
        "duty": np.asarray(result.duties),
        "delivered_bits": np.asarray(result.bits),
        "format": np.array(_FORMAT_VERSION),
    }
    rows = np.stack(np.broadcast_arrays(*columns.values()), axis=2).reshape(-1, len(columns))
    file = io.BytesIO()
    np.savetxt(file, rows, fmt="%.10g", delimiter=",", header=",".join(columns), comments="")
    return file.getvalue()
