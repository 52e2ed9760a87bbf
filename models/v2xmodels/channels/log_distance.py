"""The simplest channel."""

import attrs
import numpy as np

from v2xmodels.channels.streets import Floats
from v2xstack import Channel, Links, setting


@attrs.define(kw_only=True, slots=False)
class LogDistance(Channel):
    """A loss at 1 m, and then a fixed number of dB per decade."""

    exponent: float = setting(2.75, "Path loss exponent", minimum=0, maximum=10)
    loss_at_1m_db: float = setting(47.86, "Loss at 1 m; the default is free space at 5.9 GHz", minimum=0)

    def path_loss_db(self, links: Links) -> Floats:
        loss_db: Floats = self.loss_at_1m_db + 10 * self.exponent * np.log10(np.maximum(links.distance_m, 1))
        return loss_db
