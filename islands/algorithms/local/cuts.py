"""Cutting planes (Kelley, 1960): earlier tangent planes of constraints, which show a descent where their kinks lie.

A constraint that is the worst of many, such as the highest stress, has a kink wherever two of those are equal.
A row holds the number of a plane's constraint, its margin at the origin, and then its slopes.
"""

import numpy as np

Array = np.ndarray

_MOST_A_VARIABLE = 2
_PARALLEL = 0.999  # the cosine from which a plane says no more than the present tangent does
_SLACK = 1e-7  # in widths of the box. A plane of finite differences may lie so far above its constraint.


def none(dim: int) -> Array:
    return np.empty((0, 2 + dim))


def tangents(constraints: Array, position: Array, margins: Array, slopes: Array) -> Array:
    """The planes of these constraints at a position."""
    normals = slopes[constraints]
    return np.column_stack([constraints, margins[constraints] - normals.dot(position), normals])


def owners(cuts: Array) -> Array:
    return cuts[:, 0].astype(int)


def normals(cuts: Array) -> Array:
    return cuts[:, 2:]


def margins_at(cuts: Array, position: Array) -> Array:
    return cuts[:, 1] + normals(cuts).dot(position)


def still_useful(cuts: Array, position: Array, margins: Array, slopes: Array) -> Array:
    """The latest planes that lie below their constraints here, as those of a convex one do, and at an angle to them."""
    sizes = np.linalg.norm(normals(cuts), axis=1)
    present = slopes[owners(cuts)]
    is_below = margins_at(cuts, position) <= margins[owners(cuts)] + _SLACK * sizes
    is_at_an_angle = (normals(cuts) * present).sum(axis=1) < _PARALLEL * sizes * np.linalg.norm(present, axis=1)
    return cuts[is_below & is_at_an_angle][-_MOST_A_VARIABLE * len(position) :]
