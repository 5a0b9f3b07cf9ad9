"""Seeded problems whose answers come from closed forms, series and quadrature, never from fdsolver."""

import zlib

import numpy as np

from . import held_out, tuning, tuning_sites
from .posing import Posed

SETS = {"tuning": tuning.FAMILIES + tuning_sites.FAMILIES, "held-out": held_out.FAMILIES}
FAMILIES = {family.__name__: family for families in SETS.values() for family in families}


def draw(family: str, seed: int) -> Posed:
    return FAMILIES[family](np.random.default_rng([seed, zlib.crc32(family.encode())]))
