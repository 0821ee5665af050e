name: smo-tuning
description: "The SMO paper's Tables B.1 and B.2: the dive's distribution and the number of flocks. Fourteen billion evaluations."
problems: [smo38]
dims: [50]
runs: 30
iterations: 3000
seed: 1
solvers:
  dive:
    algorithms: [{name: smo, dive_shape: [1, 5, 20, 30], dive_mean: [0.25, 0.5, 0.75, 1]}]
  flocks:
    algorithms: [{name: smo, k: [3, 5, 10, 15, 20]}]
