import arviz as az
import numpy as np


def draws_match(draws, mean, sd):
    """Draws of shape (chain, draw, ...) have this mean and sd, within four Monte Carlo errors."""
    standard = (np.asarray(draws) - mean) / sd
    for values in np.moveaxis(standard.reshape(*standard.shape[:2], -1), -1, 0):
        for zero_mean in (values, values**2 - 1):
            error = zero_mean.std() / np.sqrt(az.ess(zero_mean, method="mean"))
            assert abs(zero_mean.mean()) < 4 * error


def shares_match(events, probability):
    """Events of shape (chain, draw, ...) have this probability, within four Monte Carlo errors."""
    events = np.asarray(events, dtype=float)
    for values in np.moveaxis(events.reshape(*events.shape[:2], -1), -1, 0):
        error = np.sqrt(probability * (1 - probability) / az.ess(values, method="mean"))
        assert abs(values.mean() - probability) < 4 * error
