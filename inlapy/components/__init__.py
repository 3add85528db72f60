"""Latent components: the terms of a formula that have a Gaussian prior with hyperparameters."""

from inlapy.components.ar import AR
from inlapy.components.ar1 import AR1
from inlapy.components.base import Component as Component
from inlapy.components.besag import Besag
from inlapy.components.bym2 import BYM2
from inlapy.components.car import CAR
from inlapy.components.fpc import FPC
from inlapy.components.generic import Generic
from inlapy.components.iid import IID
from inlapy.components.matern import Matern
from inlapy.components.mcar import MCAR
from inlapy.components.random_walk import RW1, RW2
from inlapy.components.rw2d import RW2D
from inlapy.components.sanova import SANOVA
from inlapy.components.seasonal import Seasonal
from inlapy.components.slopes import Slopes

TERMS: dict[str, type[Component]] = {
    "ar": AR,
    "ar1": AR1,
    "besag": Besag,
    "bym2": BYM2,
    "car": CAR,
    "fpc": FPC,
    "generic": Generic,
    "iid": IID,
    "matern": Matern,
    "mcar": MCAR,
    "rw1": RW1,
    "rw2": RW2,
    "rw2d": RW2D,
    "sanova": SANOVA,
    "seasonal": Seasonal,
    "slopes": Slopes,
}
