"""A new latent term: the Leroux CAR, with precision (rho (D - W) + (1 - rho) I) / sd^2."""

import numpy as np
from scipy import sparse

import inlapy
from inlapy.priors import Parameter, Uniform
from inlapy.testing import check_component


class leroux(inlapy.Component):
    def __init__(self, area, graph):
        self.nodes, self.graph = graph.nodes, graph
        self.parameters = {"rho": Parameter(Uniform(0, 1), lower=0, upper=1)}

    def matrices(self):
        neighbors = self.graph.adjacency
        return [sparse.diags_array(neighbors.sum(axis=1)) - neighbors, sparse.eye_array(len(self.nodes))]

    def weights(self, rho):
        return [rho, 1 - rho]


if __name__ == "__main__":
    grid = inlapy.Graph.lattice(15, 15)
    check_component(leroux, grid.nodes, graph=grid)

    rng = np.random.default_rng(1)
    spatial, independent = leroux(grid.nodes, grid).matrices()
    covariance = 0.7**2 * np.linalg.inv((0.8 * spatial + 0.2 * independent).toarray())
    field = rng.multivariate_normal(np.zeros(len(grid)), covariance, method="cholesky")
    data = {"area": grid.nodes, "cases": rng.poisson(np.exp(3 + field))}

    print(inlapy.fit("cases ~ leroux(area, graph=grid)", data, family="poisson"))
    print("\nSimulated with Intercept = 3, sd = 0.7 and rho = 0.8")
