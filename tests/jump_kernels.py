"""The kernel of `cell_quadrature.convolve`, in the form that the numerical parts take."""

import numpy as np
from cell_quadrature import project

from ruinfd._numerics.galerkin.convolution import Assembly, Convolution
from ruinfd._numerics.galerkin.weights import PairWeights
from ruinfd._numerics.polynomials.panels import Panels
from ruinfd._numerics.polynomials.projection import Profile


def kernel(decay, steps=(), heights=()):
    """exp(−decay·x) + the heights of the steps beyond x, up to x = 40."""
    edges = np.linspace(0, 40, 41)
    panels = Panels(edges[:-1], edges[1:], project(lambda x: np.exp(-decay * x), edges, 14))
    return Profile.of(panels, np.array(steps, float), np.array(heights, float))


def convolution(mesh, profile, order, **options):
    return Convolution(Assembly(mesh, PairWeights(profile, order), **options), order)
