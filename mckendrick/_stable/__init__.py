"""The theory of a cohort and of the stable population: L, K, the intrinsic rate and momentum."""

from .batch import StableBatch, stable_batch
from .contributions import contributions
from .generations import Generations, generations
from .gradient import Gradient, rates_at
from .maternity import Maternity, Root
from .profiles import Shape
from .reproduction import Control, Reproduction, replacement_factor, self_reproduction, type_reproduction
from .results import ByGroup, Rates, ResultArray
from .roots import Roots, roots
from .sensitivity import Sensitivity, elasticity, sensitivity
from .stable import Stable, leading, stable
from .survival import TABLE_VALUES, Survival, person_years, survival
