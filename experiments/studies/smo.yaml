name: smo
description: "The SMO paper's protocol: 38 CEC functions, 200 members, 3,000 iterations, 30 runs, beside ABC. Four billion evaluations."
problems: [smo38]
dims: [30, 50, 100]
runs: 30
iterations: 3000
seed: 1
solvers:
  smo: {algorithms: [smo]}
  # Our ABC gives up a source after half as many failures as the paper's.
  abc: {algorithms: [{name: abc, population: 100}]}
