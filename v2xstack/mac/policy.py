"""The base of RRI policies."""

from typing import Any, ClassVar, NamedTuple, Self

from v2xstack.core.errors import SettingError
from v2xstack.core.specs import Model
from v2xstack.core.tuples import KeywordFields
from v2xstack.mac.observation import Observation
from v2xstack.mac.settings import MAX_COUNTER
from v2xstack.medium.settings import AgeCost
from v2xstack.phy.phy import Phy
from v2xstack.phy.sharing import check_shared, snapshot
from v2xstack.radio.packet import Outcome, check_power
from v2xstack.radio.rri import LEGAL_RRIS_MS, RRI_RULE


class _Decision(NamedTuple):
    rri_ms: int
    threshold_dbm: float | None  # where the selector starts
    counter: int | None  # packets until the next decision
    keep_probability: float | None
    reason: str | None  # for traces


class Decision(KeywordFields, _Decision):
    """More than an RRI. A field left at None follows the node's settings.

    `shared` is any value for the neighbours. It rides in each BSM until the next decision, and adds `shared_bytes`.
    """

    power_dbm: float | None = None
    mcs: int | None = None
    shared: Any = None
    shared_bytes: int = 0

    def __new__(
        cls,
        rri_ms: int,
        threshold_dbm: float | None = None,
        counter: int | None = None,
        keep_probability: float | None = None,
        reason: str | None = None,
        *,
        power_dbm: float | None = None,
        mcs: int | None = None,
        shared: Any = None,
        shared_bytes: int = 0,
    ) -> Self:
        decision = tuple.__new__(cls, (rri_ms, threshold_dbm, counter, keep_probability, reason))
        if not (power_dbm is None and mcs is None and shared is None and shared_bytes == 0):
            decision._keep(power_dbm=power_dbm, mcs=mcs, shared=shared, shared_bytes=shared_bytes or None)
        return decision


_PLAIN_DECISIONS = {rri_ms: Decision(rri_ms) for rri_ms in LEGAL_RRIS_MS}


class RriPolicy(Model):
    """How often to send. Each vehicle has its own instance, so state on `self` is safe."""

    kind: ClassVar[str] = "rri"
    uses_scis: ClassVar[bool] = False  # set it to read `Observation.sensing.scis`
    may_keep: ClassVar[bool] = True  # False: a resource is never kept, whatever mac.keep_probability is

    def select(self, obs: Observation) -> int | Decision:
        """The RRI in ms for the next reservation. Called at each (re)selection."""
        raise NotImplementedError("an RRI policy must implement select(obs)")

    def hold(self, rri_ms: int, wait_ms: float, counter: int) -> int:
        """The counter, once the resource is drawn and each BSM is known to wait `wait_ms` for its slot."""
        return counter

    def note_outcome(self, outcome: Outcome) -> None:
        """Override it to be told what feedback said of each of the node's packets."""

    def age_cost(self) -> AgeCost | None:
        """The cost that `Observation.local_age_cost` should measure, if the policy needs one."""
        return None

    def adapts_from_s(self) -> float:
        """When the policy starts to work: a run whose statistics start earlier is warned of."""
        return 0.0

    def constant_rri_ms(self) -> int | None:
        """The RRI, if it never changes: a pool that cannot offer it is then reported before the run."""
        return None


def as_decision(answer: Any, phy: Phy) -> Decision:
    """A policy's answer as a `Decision`. A `SettingError` says what is illegal in it."""
    if type(answer) is int and answer in _PLAIN_DECISIONS:
        return _PLAIN_DECISIONS[answer]
    decision = answer if isinstance(answer, Decision) else Decision(answer)
    rri_ms, threshold_dbm, counter, keep_probability, _ = decision
    if type(rri_ms) is not int and _is_within(rri_ms, 1, 1000) and rri_ms == int(rri_ms):
        decision = decision._replace(rri_ms=int(rri_ms))
    if type(decision.rri_ms) is not int or decision.rri_ms not in LEGAL_RRIS_MS:
        raise SettingError(f"returned the illegal RRI {rri_ms!r}; it must be {RRI_RULE}")
    if threshold_dbm is not None and not _is_within(threshold_dbm, -200, 200):
        raise SettingError(f"returned threshold_dbm = {threshold_dbm!r}; it must be from -200 to 200")
    if counter is not None and not (_is_within(counter, 1, MAX_COUNTER) and counter == int(counter)):
        raise SettingError(f"returned counter = {counter!r}; it must be a whole number from 1 to {MAX_COUNTER}")
    if keep_probability is not None and not _is_within(keep_probability, 0, 1):
        raise SettingError(f"returned keep_probability = {keep_probability!r}; it must be from 0 to 1")
    return _with_checked_radio(decision, phy) if decision.__dict__ else decision


def _with_checked_radio(decision: Decision, phy: Phy) -> Decision:
    try:
        if decision.power_dbm is not None:
            check_power(decision.power_dbm, phy.power_dbm)
        phy.settings.with_mcs(decision.mcs)
        check_shared(decision.shared, decision.shared_bytes)
        shared = snapshot(decision.shared)
    except SettingError as error:
        raise SettingError(f"returned {error}") from None
    return decision if shared is decision.shared else decision._replace(shared=shared)


def _is_within(value: Any, low: float, high: float) -> bool:
    try:
        return not isinstance(value, bool) and bool(low <= value <= high)
    except (TypeError, ValueError):
        return False
