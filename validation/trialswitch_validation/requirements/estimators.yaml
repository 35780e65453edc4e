requirements:
  - id: OQ-01
    risk: high
    text: The estimator itt computes the intention-to-treat analysis.
    estimator: itt
  - id: OQ-02
    risk: high
    text: The estimator censor_switchers computes the analysis with switchers censored.
    estimator: censor_switchers
  - id: OQ-03
    risk: high
    text: The estimator exclude_switchers computes the analysis without switchers.
    estimator: exclude_switchers
  - id: OQ-04
    risk: high
    text: The estimator time_varying_treatment computes the analysis with a time-varying treatment.
    estimator: time_varying_treatment
  - id: OQ-05
    risk: high
    text: The estimator rpsftm computes the rank-preserving structural failure time model.
    estimator: rpsftm
  - id: OQ-06
    risk: high
    text: The estimator ipe computes iterative parameter estimation.
    estimator: ipe
  - id: OQ-07
    risk: high
    text: The estimator ipcw computes inverse probability of censoring weighting.
    estimator: ipcw
  - id: OQ-08
    risk: high
    text: The estimator msm computes the marginal structural model.
    estimator: msm
  - id: OQ-09
    risk: high
    text: The estimator tse computes two-stage estimation.
    estimator: tse
  - id: OQ-10
    risk: high
    text: The estimator tse_gest computes two-stage estimation with g-estimation.
    estimator: tse_gest
  - id: OQ-11
    risk: high
    text: The estimator rsi computes risk-set imputation.
    estimator: rsi
  - id: OQ-12
    risk: high
    text: The estimator kmi computes Kaplan-Meier imputation.
    estimator: kmi
  - id: OQ-13
    risk: high
    text: The estimator ec_unweighted computes the comparison with unweighted external controls.
    estimator: ec_unweighted
  - id: OQ-14
    risk: high
    text: The estimator ec_treated computes external controls weighted to the experimental arm.
    estimator: ec_treated
  - id: OQ-15
    risk: high
    text: The estimator ec_switchers computes external controls weighted to the switchers.
    estimator: ec_switchers
  - id: OQ-16
    risk: high
    text: The estimator wrsi computes weighted risk-set imputation.
    estimator: wrsi
  - id: OQ-17
    risk: high
    text: The estimator wkmi computes weighted Kaplan-Meier imputation.
    estimator: wkmi
  - id: OQ-18
    risk: high
    text: The estimator tvw computes time-varying balancing weights.
    estimator: tvw
  - id: OQ-19
    risk: high
    text: The Cox model applies the ties rule asked for.
    evidence: [kernels.ties]
  - id: OQ-20
    risk: high
    text: Kaplan-Meier estimates, medians and restricted means follow their definitions.
    evidence: [kernels.curves]
  - id: OQ-21
    risk: high
    text: The logistic and accelerated failure time models maximise their likelihoods.
    evidence: [kernels.regressions]
  - id: OQ-22
    risk: high
    text: Balancing weights minimise the penalised imbalance.
    evidence: [kernels.balancing]
