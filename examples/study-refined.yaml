# The refined variants on the 54 scenarios of Shen, Fu and Lin, under both hypotheses.
#   trialswitch study examples/study-refined.yaml --out study --jobs 2
study_version: 1
title: The refined variants on the design of Shen, Fu and Lin
seed: 1
replicates: 500
warnings: false
scenarios:
  rho: [0, 0.5, 0.9]
  hr_u: [1, 0.6, 0.2]
  hr_switch: [0.72, 0.52]
  external: [same, sicker, healthier]
  hypothesis: [h1, h0]
defaults:
  variant: refined
  strata: [AGEGR1, SEX, BMRKR]
  balance: [AGEGR1, SEX, BMRKR, SLDBL]
  denominator: [SLDBL]
  confounders: [SLDBL]
  imputations: 10
analyses:
  - {id: ipcw_refined, method: ipcw}
  - {id: msm_refined, method: msm}
  # Few resamples, for speed; the t interval allows for their number.
  - {id: tse_refined, method: tse, bootstrap: 20}
  - {id: tse_gest_refined, method: tse_gest, bootstrap: 10}
  - {id: kmi_refined, method: kmi}
  - {id: wkmi_refined, method: wkmi}
  - {id: tvw_refined, method: tvw}
  - {id: progressors_refined, method: tvw, replace: progressors}
