from .data import datasets
from .data.constructors import *
from .data.reading import read, from_frame
from .errors import *
from .families import *
from .families import BurrXII, Gamma, Weibull, InverseLindley, FAMILIES
from .likelihood.direct import log_likelihood, log_probabilities
from .estimators.estimate import estimate
from .results.fit import fit
from .results.result import Fit
from .results.compare import compare
from .results import plots
from . import estimators
from .study.simulate import simulate, load_study
from .study import observe
