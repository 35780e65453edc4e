requirements:
  - id: PQ-20
    risk: high
    text: When the time of progression predicts switching and survival, refined ipcw, msm, tse and tse_gest find the hazard ratio without switching.
    evidence: [practice.progression_time]
  - id: PQ-21
    risk: high
    text: When patients withdraw after progression, ipcw and msm with dropout weights find the hazard ratio, and analyses without them warn.
    evidence: [practice.dropout]
  - id: PQ-22
    risk: high
    text: When a baseline variable in the plan predicts switching and survival and is not modelled, the analysis warns and names it.
    evidence: [practice.omitted_confounder]
  - id: PQ-23
    risk: medium
    text: Large weights that leave the estimate unbiased draw a warning in no more than a quarter of trials.
    evidence: [practice.large_weights]
