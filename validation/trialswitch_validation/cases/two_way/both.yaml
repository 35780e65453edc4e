plan_version: 1
study: {id: TWOWAY, title: Simulated trial in which both arms switch}
seed: 1
trial:
  adsl: adsl.csv
  adtte: adtte.csv
  endpoint: OS
  arms: {variable: TRT01P, control: Standard, experimental: New}
  progression: {time: PDDY}
  switch: {time: XODY, arms: both}
  cutoff: {time: CUTDY}
defaults:
  strata: [SEX]
  denominator: [SIZE]
  confounders: [SIZE]
  balance: [SEX, SIZE]
  imputations: 400
  bootstrap: 0
  tau: 500
report: {landmarks: [365]}
analyses:
  - {id: itt, method: itt, subgroups: [SEX]}
  - {id: censor, method: censor_switchers}
  - {id: as_treated, method: time_varying_treatment}
  - {id: rpsftm, method: rpsftm}
  - {id: ipcw, method: ipcw}
  - {id: tse, method: tse, subgroups: [SEX]}
  - {id: ipcw_refined, method: ipcw, variant: refined}
  - {id: ipcw_logistic_refined, method: ipcw, model: logistic, variant: refined}
  - {id: msm_refined, method: msm, variant: refined}
  - {id: tse_refined, method: tse, variant: refined}
  - {id: tse_gest_refined, method: tse_gest, variant: refined}
  - {id: rsi_refined, method: rsi, variant: refined}
  - {id: kmi_refined, method: kmi, variant: refined}
