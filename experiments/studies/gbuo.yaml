name: gbuo
description: "The GBUO paper's protocol: the classic 23, 50 members, 1,000 iterations, 20 runs, beside GA, PSO and GWO."
problems: [classic]
dims: [30]
runs: 20
iterations: 1000
seed: 1
solvers:
  gbuo: {algorithms: [gbuo]}
  # Our GA has other operators than the paper's.
  ga: {algorithms: [{name: ga, population: 50}]}
  pso: {algorithms: [{name: pso, inertia: 0.9, final_inertia: 0.1, pull: 2, speed_limit: 0.1}]}
  gwo: {algorithms: [gwo]}
