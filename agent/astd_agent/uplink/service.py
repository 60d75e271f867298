"""Finds whether the broker takes QoS 1 and retained messages.

The last will uses both, and is sent before the broker has said what it takes. One that lacks either refuses
the connection under MQTT 5, and under 3.1.1 just hangs up.
"""

from typing import NamedTuple


class Service(NamedTuple):
    qos: int = 1
    retains: bool = True


_BEST_FIRST = (Service(), Service(retains=False), Service(qos=0), Service(qos=0, retains=False))


class ServiceSearch:
    def __init__(self) -> None:
        self.service = _BEST_FIRST[0]
        self._found_before: Service | None = None
        self.is_guess = False

    def start_over(self) -> None:
        self.service, self.is_guess = _BEST_FIRST[0], False

    def try_next(self, is_guess: bool) -> None:
        self.service = _BEST_FIRST[(_BEST_FIRST.index(self.service) + 1) % len(_BEST_FIRST)]
        self.is_guess = is_guess and self.service != _BEST_FIRST[0]

    def settle(self) -> bool:
        """For a guess that worked. False the first time, since the broker may only have been starting."""
        is_repeated, self._found_before = self.service == self._found_before, self.service
        self.is_guess = False
        if not is_repeated:
            self.start_over()
        return is_repeated
