requirements:
  - id: OQ-90
    risk: high
    text: Squares, logarithms, splines, dates and progression enter a model as the manual defines them.
    evidence: [terms.columns]
  - id: OQ-91
    risk: high
    text: An analysis warns when its exclusions for missing values depend on progression, switching or death.
    evidence: [terms.exclusions]
