"""Linear-chain CRFs trained in seconds, with stochastic and second-order optimizers."""

__version__ = "0.1.0"
