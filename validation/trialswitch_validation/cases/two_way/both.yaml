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
  - {id: ipcw_refined_without_time, method: ipcw, variant: refined, progression_time: false}
  - {id: tse_refined_without_time, method: tse, variant: refined, progression_time: false}
  - {id: ipcw_dropout, method: ipcw, dropout: true}
  - {id: ipcw_refined_dropout, method: ipcw, variant: refined, dropout: true}
  - {id: msm_refined_dropout, method: msm, variant: refined, dropout: true}
