"""Reads parameters from the instruments that the configuration names."""

from collections.abc import Callable, Sequence

from astd_agent.config.model import ParameterConfig
from astd_agent.sampling.sampler import ReadTask, Sampler
from astd_hw.instrument import Instrument
from astd_hw.reading import Reading


class Reader:
    def __init__(self, sampler: Sampler, note_health: Callable[[str, list[Reading]], None]) -> None:
        self.instruments: dict[str, Instrument] = {}
        self._sampler, self._note_health = sampler, note_health
        self._generation = 0

    def read(
        self,
        parameters: Sequence[ParameterConfig],
        confirm_with: int,
        deliver: Callable[[list[Reading]], None],
    ) -> None:
        """All of `parameters` have one instrument."""
        generation, instrument = self._generation, parameters[0].keys.instrument

        def arrive(readings: list[Reading]) -> None:
            if generation == self._generation:
                self._note_health(instrument, readings)
                deliver(readings)

        sources = [parameter.source for parameter in parameters]
        self._sampler.submit(ReadTask(self.instruments[instrument], sources, confirm_with, arrive))

    def cancel(self) -> None:
        """Ignores all that is being read."""
        self._generation += 1

    def close(self) -> None:
        self._sampler.close(list(self.instruments.values()))
