"""What each slider shows at one of its values: a drawing, and a sentence that reads it out."""

import numpy as np
from scipy import stats

import gbcal
from canvas import Canvas, method_look
from gbcal import plots, rates

Frame = tuple[str, str]
FAINT, HIT, MISS = 'class="faint"', 'class="hit"', 'class="miss"'


def _evenly(count: int, stride: int) -> np.ndarray:
    """Evenly spaced standard normal quantiles, in a fixed shuffle. They stand for a sample."""
    return stats.norm.ppf((np.arange(count) * stride % count + 0.5) / count)


def rate(omega: float) -> Frame:
    """The mean of 50 readings of standard deviation 2, under quadratic loss."""
    J, I, n = np.array([[2.0]]), np.array([[16.0]]), 50
    sd = 1 / np.sqrt(omega * n * J.item())
    half, canvas = stats.norm.ppf(0.975) * sd, Canvas((8.3, 11.7), (0, 41))
    for k, mean in enumerate(10 + 2 / np.sqrt(n) * _evenly(40, 17), 1):
        canvas.line([mean - half, mean + half], k, HIT if abs(mean - 10) <= half else MISS)
    canvas.line(10, [0, 41], label="True mean")
    return canvas.finish("Mean θ", "Experiment", [9, 10, 11], [10, 20, 30, 40]), (
        f"At ω = {omega:.3f} the posterior standard deviation is {sd:.3f}, and "
        f"the 95% interval covers {100 * rates.coverage(J, I, omega):.1f}% of the time."
    )


def tilt(noise: float) -> Frame:
    """Bowls with a total curvature of 2, tilted by scores of this standard deviation."""
    canvas, theta = Canvas((-3, 3), (-5, 6)), np.linspace(-3, 3, 41)
    slopes = noise * _evenly(15, 4)
    for slope in slopes:
        canvas.line(theta, theta**2 + slope * theta, FAINT)
    canvas.line(theta, theta**2, label="Average bowl")
    canvas.dots(-slopes / 2, -(slopes**2) / 4, "marked")
    return canvas.finish("θ, less its target", "Total loss", [-2, 0, 2]), (
        f"The estimates have a standard deviation of {noise / 2:.2f}. The posterior at ω = 1 "
        f"claims {2**-0.5:.2f} whatever the tilt, since each bowl has the same shape."
    )


def stretch(percent: float) -> Frame:
    J, I = np.array([[1.0, 0.8], [0.8, 1.0]]), np.array([[1.0, 1.3], [1.3, 2.8]])
    curvatures, axes = np.linalg.eigh(J)
    change, bread = axes * curvatures ** (percent / 200) @ axes.T, np.linalg.inv(J)
    posterior, cloud = change @ bread @ change, change @ bread @ I @ bread @ change
    canvas = Canvas((-11.8, 11.8), (-9, 9))
    x, y = np.linalg.cholesky(cloud) @ [_evenly(144, 1), _evenly(144, 89)]
    canvas.dots(x, y, radius=2)
    canvas.ellipse(cloud, 'class="ink"', "Estimates")
    canvas.ellipse(posterior, 'class="miss"', "Posterior")
    lengths = [np.sqrt(np.linalg.cond(cov)) for cov in (posterior, cloud)]
    return canvas.finish("First parameter", "Second parameter"), (
        f"The posterior is {lengths[0]:.1f} times as long as it is wide, and the cloud of "
        f"estimates {lengths[1]:.1f} times. The posterior holds "
        f"{100 * rates.coverage(J, I, 1.0):.0f}% of the estimates at every stage."
    )


def _circles(I: np.ndarray, methods: list[str], reach: float) -> Frame:
    canvas, J = Canvas((-reach * 340 / 260, reach * 340 / 260), (-reach, reach)), np.eye(2)
    canvas.ellipse(I, 'class="sandwich"')
    said = []
    for method in methods:
        omega, label = getattr(rates, method)(J, I), plots.style(method)["label"]
        canvas.ellipse(J / omega, method_look(method), label)
        said.append(
            f"{label} has ω = {omega:.3f} and covers {100 * rates.coverage(J, I, omega):.1f}%."
        )
    return canvas.finish("Error in θ₁", "Error in θ₂"), " ".join(said)


def quiet(variance: float) -> Frame:
    return _circles(np.diag([1.0, variance]), ["ws2", "fi"], 2.6)


def shape(variance: float) -> Frame:
    return _circles(np.diag([1.0, variance]), ["ws2", "fi", "cm"], 2.6 * np.sqrt(variance))


def outlier(height: float) -> Frame:
    x = np.linspace(0, 10, 15)
    X, y = np.c_[np.ones(15), x], 0.5 * x + 0.8 * _evenly(15, 4)
    y[-2] = 0.5 * x[-2] + height
    squared, huber = np.linalg.lstsq(X, y)[0], gbcal.fit(X, y, "huber").params.to_numpy()
    canvas = Canvas((-0.3, 10.3), (-5, 31))
    canvas.dots(x, y)
    canvas.dots(x[-2], y[-2], "marked", 5)
    canvas.line(x, X @ squared, MISS, "Quadratic")
    canvas.line(x, X @ huber, label="Huber")
    return canvas.finish("x", "y", [0, 5, 10], [0, 10, 20, 30]), (
        f"The slope is {squared[1]:.2f} under quadratic loss and {huber[1]:.2f} under Huber loss. "
        "The true slope is 0.50."
    )


def tail(largest: float) -> Frame:
    """Six eigenvalues whose mean is 1."""
    J, I = np.eye(6), np.diag([largest, *[(6 - largest) / 5] * 5])
    edge, grid = stats.chi2.ppf(0.95, 6), np.linspace(0.2, 30, 60)
    canvas = Canvas((0, 30), (0, 30))
    canvas.line(grid, 100 * stats.chi2.sf(grid, 6), label="χ², assumed")
    canvas.line(grid, 100 * (1 - rates.coverage(J, I, edge / grid)), method_look("cm"), "Q, real")
    canvas.line(edge, [0, 30], FAINT)
    canvas.line([0, 30], 5, FAINT)
    return canvas.finish(
        "Squared distance", "Chance of exceeding it (%)", [0, 10, 20, 30], [0, 5, 10, 20, 30]
    ), (
        f"WS-2 stays at ω = 1 and covers {100 * rates.coverage(J, I, 1.0):.1f}%. "
        f"To cover 95%, CM lowers the rate to {rates.cm(J, I):.2f}."
    )


def leverage(position: float) -> Frame:
    """The true line is flat, and the moving row's error is 3."""
    x, y = np.r_[np.linspace(-2, 2, 14), position], np.r_[0.7 * _evenly(14, 5), 3]
    X = np.c_[np.ones(15), x]
    hat = X @ np.linalg.pinv(X)
    canvas, ends = Canvas((-3, 21), (-3, 5)), np.array([-3.0, 21])
    canvas.line(ends, 0, FAINT, "True line")
    canvas.line(ends, np.polyval(np.polyfit(x, y, 1), ends), label="Fitted line")
    canvas.line(position, [hat[-1] @ y, 3], MISS, "Residual")
    canvas.dots(x, y)
    canvas.dots(position, 3, "marked", 5)
    return canvas.finish("x", "y", [0, 10, 20], [-2, 0, 2, 4]), (
        f"The row's leverage is {hat[-1, -1]:.2f}. Its error is 3.00, and its residual only {3 - hat[-1] @ y:.2f}."
    )
