"""A control: 5G-LENA's rule for copies, under which one that collided spoils the next."""

import numpy as np

from v2xstack import Arrivals, Receiver
from v2xstack.core.arrays import Array, from_db

_BETA = 5.66  # of their EESM at MCS 14
# Any second copy moves them to MCS 10, the lowest of 16-QAM. Its threshold is ours, by Shannon's formula.
_COMBINED_SHARE = (2**1.328 - 1) / (2**2.160 - 1)
_SCI_SINR_DB, _FLOOR_DBM = -0.54, -70.9  # as in the presets `ns3` and `repetitions`
_PACKET_GAP_SLOTS = 50  # a packet's copies lie within 33 slots of each 100
_NODES = 300


class PooledCopies(Receiver):
    """The SINR of a packet is the exponential mean over its copies whose SCI was decoded."""

    def __init__(self) -> None:
        self._sums, self._copies = np.zeros((2, _NODES, _NODES))
        self._sent_slot = np.zeros(_NODES)

    def decode(self, arrivals: Arrivals) -> Array:
        senders, sinr_db = np.array(arrivals.senders), arrivals.sinr_db
        anew = senders[arrivals.slot - self._sent_slot[senders] > _PACKET_GAP_SLOTS]
        self._sums[anew], self._copies[anew], self._sent_slot[senders] = 0, 0, arrivals.slot

        links = np.ix_(senders, arrivals.receivers)
        has_sci = (sinr_db >= _SCI_SINR_DB) & (
            arrivals.power_mw + arrivals.interference_mw >= from_db(_FLOOR_DBM)
        )  # on the sum
        self._sums[links] += has_sci * np.exp(-(10 ** (sinr_db / 10)) / _BETA)
        self._copies[links] += has_sci
        needed = arrivals.required_sinr * np.where(self._copies[links] > 1, _COMBINED_SHARE, 1)
        decoded: Array = has_sci & (self._sums[links] <= self._copies[links] * np.exp(-needed / _BETA))
        return decoded
