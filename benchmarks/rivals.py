"""Other ways to count independent positions. Each takes N × M sweeps and gives an uncertainty."""

import numpy as np

from stirwell.api import Values


def by_counting(sweeps: Values) -> float:
    return len(sweeps) ** -0.5


def by_iec_count(sweeps: Values) -> float:
    """N over the lag at which the power's circular autocorrelation falls to 1/e, averaged over frequency."""
    power = abs(sweeps) ** 2 if np.iscomplexobj(sweeps) else sweeps
    covariance = np.fft.irfft(abs(np.fft.rfft(power - power.mean(axis=0), axis=0)) ** 2, len(power), axis=0)
    lags = np.argmax(covariance < covariance[0] / np.e, axis=0)
    return float(np.mean(len(power) / lags) ** -0.5)


def by_sample_matrix(sweeps: Values) -> float:
    """Pirkl et al., equations 5, 6 and 19, over all frequencies. Powers correlate as the field's square."""
    if sweeps.shape[1] < 2:
        return np.inf
    correlation = np.corrcoef(sweeps)
    return float(np.sqrt(np.mean(abs(correlation) ** 2 if np.iscomplexobj(sweeps) else correlation)))


RIVALS = {"counting": by_counting, "IEC count": by_iec_count, "sample matrix": by_sample_matrix}
