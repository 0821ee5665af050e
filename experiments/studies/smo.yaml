name: smo
description: "The SMO paper's protocol: 38 CEC functions, 200 members, 3,000 iterations, 30 runs, beside ABC. Four billion evaluations."
problems: [smo38]
dims: [30, 50, 100]
runs: 30
iterations: 3000
seed: 1
solvers:
  smo: {algorithms: [smo]}
  abc: {algorithms: [{name: abc, population: 100}]}
