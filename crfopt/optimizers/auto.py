from crfopt.optimizers.adagrad import Adagrad


class Auto(Adagrad):
    """The quickest way to a good model."""
