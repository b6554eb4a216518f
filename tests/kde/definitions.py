"""The bandwidth criteria as they are defined, on full tensors and all n² differences.

They share nothing with the package, and are minimised without gradients.
"""

import itertools
import math

import numpy as np
from scipy import linalg, optimize


def derivative_tensor(differences, bandwidth, order):
    """The mean of D^⊗order φ_H over some differences, by the product rule."""
    if len(differences) > 50_000:  # to bound the memory
        halves = np.array_split(differences, 2)
        totals = (len(half) * derivative_tensor(half, bandwidth, order) for half in halves)
        return sum(totals) / len(differences)
    precision, d = np.linalg.inv(bandwidth), len(bandwidth)
    y = differences @ precision
    density = (
        np.exp(-(y * differences).sum(axis=1) / 2) / np.linalg.det(2 * np.pi * bandwidth) ** 0.5
    )
    # tensors[k] is the mean of y^⊗k φ. Each pass turns one factor y into a derivative.
    powers = [np.ones((len(y), 1))]
    for _ in range((order + 1) // 2):
        powers.append((powers[-1][:, :, None] * y[:, None]).reshape(len(y), -1))
    tensors = [
        ((powers[k // 2].T * density) @ powers[k - k // 2] / len(y)).reshape([d] * k)
        for k in range(order + 1)
    ]
    before = None
    for done in range(order):
        following = [-tensor for tensor in tensors[1:]]
        for k, place in itertools.product(range(len(following)), range(done)):
            pairing = np.multiply.outer(precision, before[k])
            following[k] = following[k] - np.moveaxis(pairing, (0, 1), (place, done))
        before, tensors = tensors, following
    return tensors[0]


def laplacian(tensor, r):
    for _ in range(r):
        tensor = np.trace(tensor)
    return (-1) ** r * tensor


def differences_of(x):
    return (x[:, None] - x).reshape(-1, x.shape[1])


def minimiser(function, start, diagonal=False):
    d, root, unit = len(start), np.linalg.cholesky(start), abs(function(start))
    free = np.diag_indices(d) if diagonal else np.triu_indices(d)

    def matrix(parameters):
        logarithm = np.zeros((d, d))
        logarithm[free] = logarithm.T[free] = parameters
        return root @ linalg.expm(logarithm) @ root.T

    found = optimize.minimize(
        lambda parameters: function(matrix(parameters)) / unit,
        np.zeros(len(free[0])),
        jac="3-point",
        options={"gtol": 1e-8},
    )
    return matrix(found.x)


def pilot(x, method, r, stages):
    (n, d), k = x.shape, 2 * r + 4

    def normal_scale(order):
        return (2 if method == "pi" else 1) * (2 / (n * (d + order))) ** (2 / (d + order + 2))

    root = linalg.sqrtm(np.atleast_2d(np.cov(x.T)))
    sphered = normal_scale(k) * np.eye(d)
    if stages == 2:
        a, b = (1, 1 / 2) if method == "pi" else (2 ** -(d / 2 + r + 2), 1)
        differences = differences_of(x @ np.linalg.inv(root))
        psi = derivative_tensor(differences, normal_scale(k + 2) * np.eye(d), k + 2)

        def squared_bias(g):
            own = derivative_tensor(np.zeros((1, d)), g, k)
            return ((a / n * own + b * np.tensordot(g, psi)) ** 2).sum()

        sphered = minimiser(squared_bias, sphered)
    return root @ sphered @ root


def criterion(x, method, r, stages):
    (n, d), differences = x.shape, differences_of(x)

    def q(bandwidth, over=differences):
        return laplacian(derivative_tensor(over, bandwidth, 2 * r), r)

    def variance(h):
        moment = laplacian(derivative_tensor(np.zeros((1, d)), h, 2 * r), r)
        return moment * math.pow(2, -(d / 2 + r)) / n

    if method == "cv":
        distinct = differences[~np.eye(n, dtype=bool).ravel()]
        return lambda h: q(2 * h) - 2 * q(h, distinct)
    g = pilot(x, method, r, stages)
    if method == "scv":
        return lambda h: variance(h) + q(2 * h + 2 * g) - 2 * q(h + 2 * g) + q(2 * g)
    psi = laplacian(derivative_tensor(differences, g, 2 * r + 4), r)
    return lambda h: variance(h) + np.tensordot(h, np.tensordot(h, psi)) / 4
