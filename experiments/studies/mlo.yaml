name: mlo
description: "The MLO paper's protocol: the classic 23, 50 members, 1,000 iterations, 20 runs."
problems: [classic]
dims: [30]
runs: 20
iterations: 1000
seed: 1
solvers:
  mlo: {algorithms: [mlo]}
