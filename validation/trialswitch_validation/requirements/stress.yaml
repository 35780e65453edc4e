requirements:
  - id: PQ-60
    risk: high
    text: In the model that stress fits, an analysis shows its bias if it omits a measured confounder, the time of progression or informative withdrawal, and shows none if it allows for them.
    evidence: [stress.measured_biases]
