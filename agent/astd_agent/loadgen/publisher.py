"""Speaks for all the made-up racks over one connection, and answers requests for records as agents do."""

import math
import secrets
import time
from collections import deque
from collections.abc import Callable, Iterator
from typing import Any

import msgspec
import paho.mqtt.client as mqtt

from astd_agent.loadgen.rack import MadeUpRack, Shape
from astd_common.errors import AstdError
from astd_common.wire import messages, topics
from astd_common.wire.broker import BrokerSettings
from astd_common.wire.brokercontact import BrokerContact
from astd_common.wire.brokerlimits import Outgoing, packet_bytes
from astd_common.wire.messages import BadMessageError, LogBatch, Replay

_REPUBLISH_SECONDS = 30.0
_ANSWER_SECONDS = 20.0
_MOST_REQUESTS = 100_000


class Load(msgspec.Struct, kw_only=True, frozen=True):
    agents: int
    assets: int
    parameters: int
    readings: int
    batch: int
    rate: float | None
    seconds: float
    linger: float
    prefix: str
    seed: int


class Result(msgspec.Struct):
    agents: int
    assets: int
    readings: int = 0
    seconds: float = 0.0
    readings_per_second: float = 0.0
    sent_again: int = 0


class Publisher:
    """Publishes one load to one broker."""

    # Set when the broker accepts the connection.
    _outgoing: Outgoing

    def __init__(self, broker: BrokerSettings, load: Load) -> None:
        self._broker = broker
        self._load = load
        self._epoch = secrets.token_hex(8)
        readings_of_a_rack = math.ceil(load.readings / load.agents)
        shape = Shape(load.assets, load.parameters, readings_of_a_rack, self._epoch, time.time())
        names = (f"{load.prefix}-{number + 1:0{len(str(load.agents))}}" for number in range(load.agents))
        self._racks = {name: MadeUpRack(name, shape, load.seed) for name in names}
        self._requests: deque[tuple[MadeUpRack, str, int, int]] = deque()
        self._retained: set[str] = set()
        self._subscribed = False
        self._refusal: str | None = None
        self._contact = BrokerContact(broker, f"astd-sim-{self._epoch}", longest_pause=0)
        self._client = self._contact.new_client()
        self._client.on_connect = self._on_connect
        self._client.on_subscribe = self._on_subscribe
        self._client.on_message = self._on_message
        self._client.on_publish = self._on_publish
        self._client.on_unsubscribe = lambda _c, _u, number, _r, _p: self._outgoing.answered(number)
        self.result = Result(load.agents, load.agents * load.assets)
        self._is_stopping = False

    def stop(self) -> None:
        """Make `run` end early. It is safe to call this from a signal handler."""
        self._is_stopping = True

    def run(self) -> None:
        """Publish the load, answer requests for lost records, and remove the retained messages."""
        try:
            self._client.connect(*self._broker.endpoint)
        except OSError as error:
            raise self._failure(error.strerror or str(error)) from None
        try:
            self._wait(lambda: self._subscribed)
            started = time.monotonic()
            self._publish_load(started)
            self._wait(lambda: self._outgoing.is_idle)
            self.result.seconds = time.monotonic() - started
            self.result.readings_per_second = self.result.readings / self.result.seconds
            self._linger(started + self._load.seconds + self._load.linger)
            # Made-up racks must not outlive the run on the broker.
            for topic in self._retained:
                self._publish(topic, b"", retain=True)
            self._wait(lambda: self._outgoing.is_idle)
        finally:
            self._client.disconnect()

    def _publish_load(self, started: float) -> None:
        load = self._load
        deadline = started + load.seconds
        states_due: dict[str, float] = {}
        for rack, count in self._turns():
            if load.rate:
                self._answer_until(min(started + self.result.readings / load.rate, deadline))
            now = time.monotonic()
            if now >= deadline or self._is_stopping:
                break
            if now >= states_due.get(rack.name, 0):
                states_due[rack.name] = now + _REPUBLISH_SECONDS
                for state in rack.states(time.time()):
                    self._publish(topics.state(rack.name, state.asset), messages.encode(state), retain=True)
            if count:
                self._send_batch(rack.batch(rack.sent + 1, rack.sent + count))
                rack.sent += count
                self.result.readings += count
            self._publish(topics.status(rack.name), messages.encode(rack.status(time.time())), retain=True)
            self._answer()

    def _answer_until(self, moment: float) -> None:
        while (left := moment - time.monotonic()) > 0 and not self._is_stopping:
            if not self._answer():
                self._run_network(min(left, 0.1))

    def _turns(self) -> Iterator[tuple[MadeUpRack, int]]:
        """Yield each rack in turn, with the size of its next batch."""
        share, extra = divmod(self._load.readings, self._load.agents)
        for sent in range(0, share + 1, self._load.batch):
            for index, rack in enumerate(self._racks.values()):
                total = share + 1 if index < extra else share
                count = min(total - sent, self._load.batch)
                if count or not sent:
                    yield rack, count

    def _linger(self, deadline: float) -> None:
        """Answer requests for records until none has come for a while."""
        quiet_from = time.monotonic()
        while not self._is_stopping and time.monotonic() < min(quiet_from + self._load.linger, deadline):
            if self._answer():
                quiet_from = time.monotonic()
            else:
                self._run_network(0.1)

    def _answer(self) -> bool:
        """Send one batch of the records that were asked for. Return False if none were."""
        if not self._requests:
            return False
        rack, epoch, first, last = self._requests.popleft()
        if epoch != self._epoch:
            self._send_batch(LogBatch(agent=rack.name, epoch=epoch, first=first, last=last))
        elif first <= (end := min(last, rack.sent, first + self._load.batch - 1)):
            self._send_batch(rack.batch(first, end))
            self.result.sent_again += end - first + 1
            self._requests.append((rack, epoch, end + 1, last))
        return True

    def _send_batch(self, batch: LogBatch) -> None:
        self._publish(topics.log(batch.agent), messages.encode(batch))

    def _publish(self, topic: str, payload: bytes, retain: bool = False) -> None:
        if not self._outgoing.fits(topic, payload):
            raise AstdError(
                f"the broker takes no packet of {packet_bytes(topic, payload):,} bytes; "
                "lower --batch or --parameters, or raise its limit"
            )
        self._wait(lambda: self._outgoing.has_room and not self._client.want_write())
        self._outgoing.publish(topic, payload, retain)
        if retain and payload:
            self._retained.add(topic)

    def _wait(self, condition: Callable[[], bool]) -> None:
        deadline = time.monotonic() + _ANSWER_SECONDS
        while not condition():
            self._run_network(0.1)
            if time.monotonic() > deadline:
                raise self._failure(f"no answer in {_ANSWER_SECONDS:.0f} s")

    def _run_network(self, timeout: float) -> None:
        if self._client.loop(timeout) != mqtt.MQTT_ERR_SUCCESS or self._refusal:
            raise self._failure(self._refusal or "it closed the connection")

    def _failure(self, cause: str) -> AstdError:
        return AstdError(
            f"cannot publish to the broker at {self._broker.url} ({cause}); check that it runs, and that "
            f"this login may read and write {topics.ROOT}/#"
        )

    def _on_connect(self, client: mqtt.Client, _data: Any, _flags: Any, reason: Any, connack: Any) -> None:
        if reason.is_failure:
            self._refusal = str(reason)
        else:
            self._outgoing = self._contact.accepted(client, connack)
            client.subscribe(topics.commands("+"), qos=1)

    def _on_subscribe(self, *_: Any) -> None:
        self._subscribed = True

    def _on_publish(self, _client: Any, _data: Any, number: int, reason: Any, _properties: Any) -> None:
        self._outgoing.answered(number)
        if reason.is_failure:
            self._refusal = str(reason)

    def _on_message(self, _client: Any, _data: Any, message: mqtt.MQTTMessage) -> None:
        rack = self._racks.get(message.topic.split("/")[-2])
        try:
            command = messages.decode_command(bytes(message.payload))
        except BadMessageError:
            return
        if rack and isinstance(command, Replay) and len(self._requests) < _MOST_REQUESTS:
            self._requests.append((rack, command.epoch, max(command.first, 1), command.last))
