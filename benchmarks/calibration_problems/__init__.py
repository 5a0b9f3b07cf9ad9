"""Seeded problems whose answers come from closed forms, series and quadrature, never from fdsolver."""

import zlib

import numpy as np

from . import held_out, held_out_sites, tuning, tuning_sites
from .posing import Posed

SETS = {"tuning": tuning.FAMILIES + tuning_sites.FAMILIES, "held-out": held_out.FAMILIES + held_out_sites.FAMILIES}
FAMILIES = {family.__name__: family for families in SETS.values() for family in families}
# Those whose formula holds, and is quick, in all of the domain, so that the error of the whole field is known too.
KNOWN_EVERYWHERE = {
    *("puff", "shallow_plume", "outlet_layer", "thermocline", "front", "sudden_uptake", "kinked_profile"),
    *("power_law_plume", "depositing_plume", "slanted_contact", "held_meets_sealed", "wavy_inlet", "block_corner"),
    *("narrow_slab", "settling_bed", "narrow_source", "round_lens", "patch_edge", "turning_cloud"),
    *("well_skin", "tidal_skin", "spill_by_a_drain", "trench", "lined_section", "oblique_aquifer"),
}


def draw(family: str, seed: int) -> Posed:
    return FAMILIES[family](np.random.default_rng([seed, zlib.crc32(family.encode())]))
