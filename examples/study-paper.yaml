# The simulation study of Shen, Fu and Lin: 54 scenarios under both hypotheses.
#   trialswitch study examples/study-paper.yaml --out study --jobs 2
study_version: 1
title: The simulation study of Shen, Fu and Lin
seed: 1
replicates: 5000
warnings: false
scenarios:
  rho: [0, 0.5, 0.9]
  hr_u: [1, 0.6, 0.2]
  hr_switch: [0.72, 0.52]
  external: [same, sicker, healthier]
  hypothesis: [h1, h0]
defaults:
  strata: [AGEGR1, SEX, BMRKR]
  balance: [AGEGR1, SEX, BMRKR, SLDBL]
  variance: robust
  imputations: 10
analyses:
  - {id: itt, method: itt}
  - {id: censor, method: censor_switchers}
  - {id: rpsftm, method: rpsftm}
  - {id: ipcw, method: ipcw, denominator: [SLDBL]}
  - {id: ec_unweighted, method: ec_unweighted}
  - {id: ec_treated, method: ec_treated}
  - {id: ec_switchers, method: ec_switchers}
  - {id: wrsi, method: wrsi}
  - {id: wkmi, method: wkmi}
  - {id: tvw, method: tvw}
  # Beyond the paper:
  - {id: tvw_by_switch, method: tvw, progressed_by_switch: true}
  - {id: tvw_band, method: tvw, window: band}
  - {id: tvw_band_drift, method: tvw, window: band, drift_correction: true}
