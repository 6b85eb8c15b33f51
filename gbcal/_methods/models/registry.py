"""The built-in losses: the name of each, and the model that serves it."""

from gbcal import losses
from gbcal._base import described, unknown
from gbcal._methods.models.glm import LogisticRegression, PoissonRegression, QuadraticRegression
from gbcal._methods.models.quantile import QuantileRegression
from gbcal._methods.models.regression import Regression
from gbcal._methods.models.robust import HuberRegression

# A loss with nothing special about it takes Regression itself.
LOSSES: dict[str, tuple[type[losses.Loss], type[Regression]]] = {
    "quadratic": (losses.Quadratic, QuadraticRegression),
    "huber": (losses.Huber, HuberRegression),
    "poisson": (losses.Poisson, PoissonRegression),
    "logistic": (losses.Logistic, LogisticRegression),
    "quantile": (losses.Quantile, QuantileRegression),
}


def resolve_loss(loss: object) -> losses.Loss:
    if isinstance(loss, losses.Loss):
        return loss
    if isinstance(loss, str) and loss in LOSSES:
        return LOSSES[loss][0]()
    raise unknown("loss", loss, LOSSES)


def name_of(loss: losses.Loss) -> str:
    return next((name for name, (kind, _) in LOSSES.items() if kind() == loss), described(loss))


def model_for(loss: losses.Loss) -> tuple[type[Regression], bool]:
    """The model that serves a loss, and whether the loss is built in and not a user's subclass."""
    for kind, model in LOSSES.values():
        if isinstance(loss, kind):
            return model, type(loss) is kind
    return Regression, False
