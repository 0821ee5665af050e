name: smo-engineering
description: "The SMO paper's ten designs with its death penalty: 200 members, 1,500 iterations, 30 runs. It finds no feasible refrigeration."
problems: [engineering]
runs: 30
iterations: 1500
seed: 1
solvers:
  smo: {algorithms: [smo], constraint_handling: death}
