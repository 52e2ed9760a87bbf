"""Two-hop reservations: Nikooroo et al., MedComNet 2024, and Estrada-Jimenez et al., 2026.

Each BSM lists reservations that its sender has decoded. Its receivers exclude those as if they had sensed them.

Our readings:
- The list takes real bytes, and only those that the BSM's block has to spare. Where more were decoded, it is a
  random sample, so that the neighbours' lists add up.
- An entry has the slot, subchannel, period and RSRP, in 3 bytes. The threshold is applied to that RSRP.
- A list holds for 100 ms, as in the second paper, and its reservations are taken to have gone on since it was made.
"""

from typing import ClassVar

import attrs
import numpy as np
from numpy.typing import NDArray

from v2xmodels.selectors.nr import NrMode2
from v2xstack import Packet, Request, SemiPersistentMac

_ENTRY_BYTES = 3
_VALID_MS = 100


class _Listed(bytes):
    """SCIs as `Sensing.scis` gives them. The class tells them from what other schemes share."""


class TwoHopMac(SemiPersistentMac):
    """SPS whose BSMs pass on the reservations that were decoded. It goes with the selector two-hop."""

    sees_every_packet: ClassVar[bool] = True
    uses_scis: ClassVar[bool] = True

    def send(self, packet: Packet) -> None:
        if packet.stamp.flow == "bsm":
            sensing, radio = self.phy.sense(), self.phy.settings
            scis = sensing.scis(only_recent=True)
            scis = scis[scis["slot"] + radio.logical_period(scis["period_ms"].astype(int)) > sensing.now_slot]
            room = max(radio.transport_block(self.phy.width_of(packet)).bits // 8 - packet.size_bytes, 0)
            listed = scis[self.rng.permutation(scis.size)[: room // _ENTRY_BYTES]]
            self.share(_Listed(listed.tobytes()) if listed.size else None, listed.size * _ENTRY_BYTES)
        super().send(packet)


@attrs.define(kw_only=True)
class TwoHopSelector(NrMode2):
    """nr-mode2 that also excludes the reservations that its neighbours list. It goes with the MAC two-hop."""

    def known_scis(self, request: Request, blind_slots: int) -> NDArray[np.void]:
        own, neighbours = super().known_scis(request, blind_slots), request.neighbours
        lists = zip(neighbours.shared, neighbours.since_reception_ms <= _VALID_MS, strict=True)
        valid = [listed for listed, is_valid in lists if is_valid and isinstance(listed, _Listed)]
        scis = np.frombuffer(bytearray().join([own.tobytes(), *valid]), own.dtype)
        listed, sensing = scis[own.size :], request.sensing
        periods = sensing.phy.logical_period(listed["period_ms"].astype(int))
        listed["slot"] = sensing.now_slot - 1 - (sensing.now_slot - 1 - listed["slot"]) % periods
        return scis
