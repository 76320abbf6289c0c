"""Plants drawn at random, in which the faults of real ones combine."""

from sim.plants.random.plant import RandomPlant
from sim.plants.random.traits import TRAITS, traits_of

__all__ = ["TRAITS", "RandomPlant", "traits_of"]
