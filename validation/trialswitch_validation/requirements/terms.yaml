requirements:
  - id: OQ-90
    risk: high
    text: Squares, logarithms, splines, dates and progression enter a model as the manual defines them.
    evidence: [terms.columns]
  - id: OQ-91
    risk: high
    text: An analysis warns when its exclusions for missing values depend on progression, switching or death.
    evidence: [terms.exclusions]
  - id: OQ-92
    risk: high
    text: Dosing records give the days on the drug, with both dates included, overlaps merged and gaps left out.
    evidence: [exposure.days]
  - id: OQ-93
    risk: high
    text: On-treatment RPSFTM and IPE analyses recover the true psi, the logarithm of the acceleration factor, when dosing is interrupted and the effect persists after the last dose.
    evidence: [exposure.known_psi]
