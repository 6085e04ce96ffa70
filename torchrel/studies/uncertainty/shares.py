"""Each parameter's share of the variance: Var(E[index | parameter]) / Var(index).

That is the part of the variance that knowing the parameter would be expected to remove. It comes
from the draws at hand, by regression, and keeps its meaning when parameters are correlated.
"""

import numpy as np
from scipy import linalg, special, stats

from torchrel.studies.uncertainty.estimates import Array, Estimate, Sample, section_error

_DRAWS_PER_CONTROL = 3


def variance_shares(drivers: Array, sample: Sample, independent: bool) -> Estimate:
    """Shares of shape (parameters, outputs).

    Args:
        drivers: (draws, parameters), each varying, in a form that the index is nearly linear in.
        sample: values (draws, outputs), each varying.
    """
    share, draw_error = _Regression(drivers, independent).shares(sample.values, sample.sections)
    if sample.left_out is None:
        return Estimate(share, draw_error, np.zeros_like(share))
    first = _Regression(drivers[: sample.left_out.shape[1]], independent)
    bases = [first.basis(column) for column in range(drivers.shape[1])]
    table_error = sample.table_error(lambda values: first.rough_shares(values, bases))
    return Estimate(share, draw_error, table_error)


class _Regression:
    def __init__(self, drivers: Array, independent: bool) -> None:
        self.drivers = np.asfortranarray(_standardised(drivers))
        self.count, width = drivers.shape
        # Independent parameters' linear effects are only noise to each other, so they are
        # taken out first. That cuts the error of a small share several times.
        controlled = independent and self.count >= _DRAWS_PER_CONTROL * width
        self.inverse = linalg.pinvh(self.drivers.T @ self.drivers) if controlled else None
        self.freedom = self.count - 1 - (width if controlled else 0)

    def basis(self, column: int) -> Array:
        """Centred functions of one parameter, with mean squares of 1 and no correlation."""
        driver = self.drivers[:, column]
        score = special.ndtri(stats.rankdata(driver) / (self.count + 1))
        terms = np.column_stack([driver, driver**2, score, score**2])[:, : max(self.count // 8, 1)]
        return linalg.orth(terms - terms.mean(axis=0), rcond=1e-8) * np.sqrt(self.count)

    def _linear_fit(self, outputs: Array) -> tuple[Array, Array]:
        if self.inverse is None:
            return np.zeros((self.drivers.shape[1], outputs.shape[1])), outputs
        slopes = self.inverse @ (self.drivers.T @ outputs)
        return slopes, outputs - self.drivers @ slopes

    def _coefficients(self, column: int, basis: Array, slopes: Array, residual: Array) -> Array:
        linear = np.outer(basis.T @ self.drivers[:, column], slopes[column])
        return (linear + basis.T @ residual) / self.count

    def rough_shares(self, values: Array, bases: list[Array]) -> Array:
        slopes, residual = self._linear_fit(_standardised(values))
        each = [self._coefficients(*pair, slopes, residual) for pair in enumerate(bases)]
        return np.array([(coefficients**2).sum(axis=0) for coefficients in each])

    def shares(self, values: Array, sections: list[slice]) -> tuple[Array, Array]:
        outputs = _standardised(values)
        slopes, residual = self._linear_fit(outputs)
        unexplained = (residual**2).mean(axis=0)
        variances = np.array([(outputs[section] ** 2).mean(axis=0) for section in sections])
        shares, errors = [], []
        for column in range(self.drivers.shape[1]):
            basis = self.basis(column)
            terms = basis.shape[1]
            coefficients = self._coefficients(column, basis, slopes, residual)
            explained = (coefficients**2).sum(axis=0)
            # Each term of the basis explains this much by chance.
            left = unexplained - ((basis.T @ residual / self.count) ** 2).sum(axis=0)
            chance = np.maximum(left, 0) / max(self.freedom - terms, 1)
            # The mean of f² + 2 f (y - f) over a section is the share's influence function.
            influence = []
            for section in sections:
                part = basis[section]
                linear = np.outer(part.T @ self.drivers[section, column], slopes[column])
                cross = 2 * (linear + part.T @ residual[section]) - part.T @ part @ coefficients
                influence.append((coefficients * cross).sum(axis=0) / len(part))
            error = section_error(np.array(influence) - explained * variances)
            shares.append(np.clip(explained - terms * chance, 0, 1))
            errors.append(np.hypot(error, np.sqrt(2 * terms) * chance))
        return np.array(shares), np.array(errors)


def _standardised(columns: Array) -> Array:
    centred = columns - columns.mean(axis=0)
    spread = centred.std(axis=0)
    return centred / np.where(spread > 0, spread, 1)
