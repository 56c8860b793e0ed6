"""A robust running estimate of a level in decibels."""

from dataclasses import dataclass

MEMORY = 64  # samples; 3 dB of noise averages down to about 0.3 dB
OUTLIER_DB = 7.0
STEP_SAMPLES = 6
DRIFT_DB = 3.0


@dataclass(slots=True)
class Level:
    """A mean that clips outliers, unless several in a row agree: then it follows the step."""

    dbm: float
    at_s: float  # of the last sample
    samples: int = 1
    _noted_dbm: float | None = None
    _outliers: int = 0  # in a row, negative below the mean
    _outlier_sum_dbm: float = 0.0

    def add(self, dbm: float, now_s: float) -> bool:
        """True when the level has moved far enough, since it last said so, to be worth planning again."""
        if self._noted_dbm is None:
            self._noted_dbm = self.dbm
        self.at_s = now_s
        error = dbm - self.dbm
        if -OUTLIER_DB <= error <= OUTLIER_DB:
            self._outliers = 0
        else:
            side = 1 if error > 0 else -1
            if self._outliers * side <= 0:
                self._outliers, self._outlier_sum_dbm = 0, 0.0
            self._outliers += side
            self._outlier_sum_dbm += dbm
            error = side * OUTLIER_DB
        # A level with few samples behind it has no right to much patience.
        if abs(self._outliers) >= STEP_SAMPLES or 2 * abs(self._outliers) > self.samples + 1:
            self.samples = abs(self._outliers)
            self.dbm, self._outliers = self._outlier_sum_dbm / self.samples, 0
        else:
            if self.samples < MEMORY:
                self.samples += 1
            self.dbm += error / self.samples
        if abs(self.dbm - self._noted_dbm) < DRIFT_DB:
            return False
        self._noted_dbm = self.dbm
        return True
