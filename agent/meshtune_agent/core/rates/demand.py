"""What this router's own clients want, as remembered over hours."""

import math
from typing import NamedTuple

from meshtune_agent.core.model.readings import SOURCE_MBPS

MEMORY_S, _RISING_S = 6 * 3600.0, 300.0


class Usual(NamedTuple):
    """Remembered demand. Homes come and go independently, so their variances add up."""

    mean_mbps: float = 0.0
    deviation_mbps: float = 0.0

    @property
    def busy_mbps(self) -> float:
        """The demand at a busy time."""
        return self.mean_mbps + 2 * self.deviation_mbps

    def scaled(self, factor: float) -> "Usual":
        return Usual(factor * self.mean_mbps, factor * self.deviation_mbps)

    def plus(self, other: "Usual") -> "Usual":
        deviation_mbps = math.hypot(self.deviation_mbps, other.deviation_mbps)
        return Usual(self.mean_mbps + other.mean_mbps, deviation_mbps)


class Memory:
    """Of a reading every second or few, from the first traffic on."""

    def __init__(self) -> None:
        self.usual = Usual()
        self._readings = self._peak_mbps = self._mean_mbps = self._square = 0.0

    def learn(self, mbps: float) -> None:
        if not self._readings and mbps <= SOURCE_MBPS:
            return
        self._readings = min(self._readings + 1, MEMORY_S)
        if self._readings < _RISING_S and mbps > self._peak_mbps > 0:
            # Traffic that rises as the mesh is first tuned was wanted all along.
            self._mean_mbps *= mbps / self._peak_mbps
            self._square *= (mbps / self._peak_mbps) ** 2
        self._peak_mbps = max(mbps, self._peak_mbps * (1 - 1 / MEMORY_S))
        self._mean_mbps += (mbps - self._mean_mbps) / self._readings
        self._square += (mbps**2 - self._square) / self._readings
        deviation_mbps = math.sqrt(max(self._square - self._mean_mbps**2, 0.0))
        # A busy time is never beyond the peak.
        most_mbps = max(self._peak_mbps - self._mean_mbps, 0.0) / 2
        self.usual = Usual(self._mean_mbps, min(deviation_mbps, most_mbps))
