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
        self._waiting_alerts: dict[str, None] = {}
        self._waiting_others: dict[str, None] = {}

    def set_state(self, state: AssetState) -> None:
        self.set_alerts(state.asset, state.alerts)
        self.set(topics.state(self._agent, state.asset), encode(state))

    def set_alerts(self, asset: str | None, alerts: Iterable[Alert]) -> None:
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
        for asset in self._alert_topics.keys() - {None, *assets}:
            self.set_alerts(asset, ())
            self.set(topics.state(self._agent, str(asset)), b"")
            del self._alert_topics[asset]

    def set(self, topic: str, payload: bytes) -> None:
        """An empty payload clears the topic."""
        if self._payloads.get(topic) != payload:
            self._payloads[topic] = payload
            self.send_again([topic])

    def clear_if_unknown(self, topic: str) -> None:
        """For a topic that the broker retains from an earlier run."""
        if topic not in self._payloads:
            self.set(topic, b"")

    def send_again(self, some: Iterable[str] | None = None) -> None:
        for topic in self._payloads if some is None else self._payloads.keys() & some:
            (self._waiting_alerts if topic.split("/")[-2] == "alerts" else self._waiting_others)[topic] = None

    def take(self) -> tuple[str, bytes] | None:
        """The next topic and payload to publish, alerts first."""
        waiting = self._waiting_alerts or self._waiting_others
        if not waiting:
            return None
        topic = next(iter(waiting))
        del waiting[topic]
        return topic, self._payloads[topic]
