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
    """`service` is the level to try. It `is_guess` if the broker gave no reason for refusing a better one."""

    def __init__(self) -> None:
        self.service = _BEST_FIRST[0]
        self._found_before: Service | None = None
        self.is_guess = False

    def start_over(self) -> None:
        """Try the best level of service again."""
        self.service = _BEST_FIRST[0]
        self.is_guess = False

    def try_next(self, is_guess: bool) -> None:
        """Go on to the next lower level, or from the lowest to the best."""
        self.service = _BEST_FIRST[(_BEST_FIRST.index(self.service) + 1) % len(_BEST_FIRST)]
        self.is_guess = is_guess and self.service != _BEST_FIRST[0]

    def settle(self) -> bool:
        """Note that a guess worked, and return whether it did before: the broker may have been starting."""
        is_repeated = self.service == self._found_before
        self._found_before = self.service
        self.is_guess = False
        if not is_repeated:
            self.start_over()
        return is_repeated
