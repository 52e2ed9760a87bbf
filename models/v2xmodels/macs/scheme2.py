"""Release 17's inter-UE coordination, scheme 2."""

from typing import ClassVar

import attrs

from v2xstack import PhySettings, SemiPersistentMac, SettingError, setting


@attrs.define(slots=False, kw_only=True)
class ConflictIndication(SemiPersistentMac):
    """Scheme 2: nodes warn each other on the PSFCH of a reserved resource in conflict, and the warned one moves."""

    sees_every_packet: ClassVar[bool] = True

    rival_dbm: float = setting(-114.0, "RSRP per resource element above which a rival is a conflict", maximum=30)

    def check_radio(self, phy: PhySettings) -> None:
        if not phy.psfch_period:
            raise SettingError("conflict indications need a pool with PSFCH; set phy.psfch_period to 1, 2 or 4")

    def start(self) -> None:
        super().start()
        self.phy.exchange_conflicts(self.rival_dbm, self.give_up)
