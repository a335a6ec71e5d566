"""Fitters that integrate themselves exactly. Any scikit-learn regressor can stand beside them."""

from smc_post.fitters.explicit import Fourier, Polynomial, Walsh

__all__ = ["Fourier", "Polynomial", "Walsh"]
