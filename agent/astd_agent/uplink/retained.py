"""Keeps the broker's retained states and alerts equal to the agent's."""

from collections.abc import Iterable

import msgspec

from astd_common.wire import topics
from astd_common.wire.messages import Alert, AlertMessage, AssetState, encode


class Retained:
    """Only the newest payload of a topic waits, so a slow link never builds a queue."""

    def __init__(self, agent: str) -> None:
        self._agent = agent
        self._payloads: dict[str, bytes] = {}
        self._alert_topics: dict[str | None, set[str]] = {}
        # These two are sets that keep their order.
        self._waiting_alerts: dict[str, None] = {}
        self._waiting_others: dict[str, None] = {}

    def set_state(self, state: AssetState) -> None:
        """Queue an asset's state, and those of its alerts that have changed."""
        self.set_alerts(state.asset, state.alerts)
        self.set(topics.state(self._agent, state.asset), encode(state))

    def set_alerts(self, asset: str | None, alerts: Iterable[Alert]) -> None:
        """Make these the open alerts of an asset, or with None of the agent. The others are emptied."""
        payloads = {
            topics.alert(self._agent, asset, alert.kind): encode(
                AlertMessage(agent=self._agent, asset=asset, **msgspec.structs.asdict(alert))
            )
            for alert in alerts
        }
        for topic in self._alert_topics.get(asset, set()) - payloads.keys():
            self.set(topic, b"")
        for topic, payload in payloads.items():
            self.set(topic, payload)
        self._alert_topics[asset] = set(payloads)

    def retire_all_but(self, assets: Iterable[str]) -> None:
        """Empty the topics of every asset but these."""
        for asset in self._alert_topics.keys() - {None, *assets}:
            self.set_alerts(asset, ())
            self.set(topics.state(self._agent, str(asset)), b"")
            del self._alert_topics[asset]

    def set(self, topic: str, payload: bytes) -> None:
        """Queue the payload if it differs from the last. An empty one clears the topic."""
        if self._payloads.get(topic) != payload:
            self._payloads[topic] = payload
            self.send_again([topic])

    def clear_if_unknown(self, topic: str) -> None:
        """Empty a topic that the broker retains from an earlier run, unless this run uses it."""
        if topic not in self._payloads:
            self.set(topic, b"")

    def send_again(self, some: Iterable[str] | None = None) -> None:
        """Queue the present payloads of some topics, or of all."""
        for topic in self._payloads if some is None else self._payloads.keys() & some:
            is_alert = topic.split("/")[-2] == "alerts"
            waiting = self._waiting_alerts if is_alert else self._waiting_others
            waiting[topic] = None

    def take(self) -> tuple[str, bytes] | None:
        """Return the next topic and payload to publish, alerts first."""
        waiting = self._waiting_alerts or self._waiting_others
        if not waiting:
            return None
        topic = next(iter(waiting))
        del waiting[topic]
        return topic, self._payloads[topic]
