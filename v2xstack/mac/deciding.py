"""The MAC's dealings with its policy: the RRI, and for how many packets it holds."""

import operator

import numpy as np

from v2xstack.core import specs
from v2xstack.core.errors import SettingError
from v2xstack.mac import answers
from v2xstack.mac.observation import Observable, Observation, add_logged_fields, used_sensing
from v2xstack.mac.policy import Decision, RriPolicy, as_decision
from v2xstack.mac.selector import ResourceSelector
from v2xstack.mac.settings import MAX_COUNTER
from v2xstack.phy.phy import Phy
from v2xstack.phy.sensing import Sensing

UNDECIDED = Decision(0)
_LONGEST_RUN = 1000  # of packets that are drawn at once


class RriControl:
    """The decision in force, and its reselection counter."""

    __slots__ = (
        "_has_counter_range", "_has_pool", "_observable", "_phy", "_policy", "_policy_name", "_rng", "author",
        "counter", "decision", "drawn_counter", "has_hold", "is_plain", "shared_by_mac", "will_keep",
    )  # fmt: skip

    def __init__(self, phy: Phy, observable: Observable, rng: np.random.Generator) -> None:
        self._phy, self._observable, self._rng, self.drawn_counter = phy, observable, rng, 0
        self.reset()

    def configure(self, policy: RriPolicy) -> None:
        """It is first asked for the next packet that is not booked yet."""
        self._policy, self._policy_name = policy, specs.name_of(policy)
        self.author: specs.Model = policy  # of what the BSMs carry
        # Optional methods that a model lacks are not called, or not checked, for each decision.
        self._has_pool = specs.overrides(self._observable.selector, ResourceSelector, "pool_rri_ms")
        self._has_counter_range = specs.overrides(self._observable.selector, ResourceSelector, "counter_range")
        self.has_hold = specs.overrides(policy, RriPolicy, "hold")
        self.counter, self.will_keep = 0, False

    def reset(self) -> None:
        self.decision, self.counter, self.will_keep = UNDECIDED, 0, False
        self.is_plain = True  # the decision sets no power, MCS or shared value
        self.shared_by_mac: tuple[object, int, specs.Model] | None = None  # it outlasts a decision

    def decide(self, trigger: str) -> Sensing:
        """Ask the policy, and draw a counter. Returns the sensing view, which it may have filled in already."""
        phy, observable, policy = self._phy, self._observable, self._policy
        obs = Observation(phy, observable)
        try:
            answer = policy.select(obs)
        except Exception as error:
            raise specs.failure(policy, error, phy.where()) from error
        try:
            decision = as_decision(answer, phy)
        except SettingError as error:
            raise specs.breach(policy, str(error), phy.where()) from None
        rri_ms = asked_ms = decision.rri_ms
        if self._has_pool:
            rri_ms = answers.ask(phy, observable.selector, answers.pool_rri_ms, asked_ms)
        if "rri_decided" in phy.events.wanted and phy.events.wants("rri_decided", phy.node):
            self._report(obs, trigger, decision, rri_ms)
        observable.rri_ms, self.decision = rri_ms, decision if rri_ms == asked_ms else decision._replace(rri_ms=rri_ms)
        self.author, self.is_plain = policy, not decision.__dict__
        if self.shared_by_mac:
            self.share(*self.shared_by_mac)
        phy.set_rri(rri_ms)
        self.draw_counter()
        return used_sensing(obs) or phy.sense()

    def draw_counter(self) -> None:
        decision, random, observable = self.decision, self._rng.random, self._observable
        settings = observable.settings
        if decision.counter is None:
            if settings.counter:
                low, high = settings.counter[0], settings.counter[-1]
            elif self._has_counter_range:
                low, high = answers.ask(self._phy, observable.selector, answers.counter_range, decision.rri_ms)
            else:
                low, high = observable.selector.counter_range(decision.rri_ms)
            self.counter = self.drawn_counter = low + int(random() * (high - low + 1))
        else:
            self.counter = self.drawn_counter = int(decision.counter)
        # Drawn now, so that the last SCI can say whether the resource stays reserved.
        chance = settings.keep_probability if decision.keep_probability is None else decision.keep_probability
        may_keep = chance > 0 and self._policy.may_keep and settings.scheduling != "dynamic"
        self.will_keep = may_keep and random() < chance
        if settings.counter and settings.counter[-1] == 1 and decision.counter is None and not self.has_hold:
            # Geometric persistence. The whole run is drawn now, so that it is booked at once and not packet by packet.
            while self.will_keep and self.counter < _LONGEST_RUN:
                self.counter, self.will_keep = self.counter + 1, random() < chance

    def share(self, value: object, size_bytes: int, author: specs.Model) -> None:
        """In place of the policy's, until the next decision."""
        self.decision = self.decision._replace(shared=value, shared_bytes=size_bytes)
        self.author, self.is_plain = author, False

    def hold(self, wait_slots: int) -> None:
        """Let the policy change the counter, now that each BSM is known to wait this long."""
        try:
            wait_ms = wait_slots / self._phy.settings.slots_per_ms
            counter = operator.index(self._policy.hold(self.decision.rri_ms, wait_ms, self.counter))
            if not 1 <= counter <= MAX_COUNTER:
                raise ValueError(f"hold returned {counter}; a counter is from 1 to {MAX_COUNTER}")
        except Exception as error:
            raise specs.failure(self._policy, error, self._phy.where()) from error
        self.counter = self.drawn_counter = counter

    def _report(self, obs: Observation, trigger: str, decision: Decision, rri_ms: int) -> None:
        phy, observable = self._phy, self._observable
        neighbours, local_aoi_ms, cbr = phy.summarise_view()
        record = {
            "event": "rri_decided",
            "time_s": phy.events.now_s,
            "node": phy.node,
            "layer": "mac",
            "policy": self._policy_name,
            "trigger": trigger,
            "rri_ms": rri_ms,
            "asked_rri_ms": decision.rri_ms,
            "previous_rri_ms": observable.rri_ms,
            "previous_threshold_dbm": observable.final_threshold_dbm,
            "power_dbm": None if decision.power_dbm is None else float(decision.power_dbm),
            "mcs": None if decision.mcs is None else int(decision.mcs),
            "shared_bytes": int(decision.shared_bytes),
            "reason": None if decision.reason is None else str(decision.reason),
            "neighbours": neighbours,
            "local_aoi_ms": local_aoi_ms,
            "cbr": cbr,
        }
        add_logged_fields(obs, record)
        phy.events.publish(record)
