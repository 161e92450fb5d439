template:
  bootstrap: 5

reference:
  - title: Fit a model
    contents: [fastglm, fastglm_nb, fastglm_fit, fixed_effects]
  - title: Fit categories, grades, zeros and amounts
    contents: [fastglm_multinom, fastglm_ordinal, fastglm_hurdle, fastglm_tweedie, fastirls-outcomes]
  - title: Fit matched and repeated measurements
    contents: [fastglm_mixed, fastirls-mixed, fastirls-mixed-tests, confint.fastirls_mixed, as_mermod, fastglm_conditional, fastirls-conditional, fastglm_gee, fastirls-gee]
  - title: Fit one model many times
    contents: [fastglm_many, fastirls-many-methods, fastglm_survey]
  - title: Penalise a model
    contents: [fastglm_path, fastirls-path-methods]
  - title: Price a risk
    contents: [relativities, fastirls-new-levels]
  - title: Choose links and settings
    contents: [box_cox, fastglm_control, fastirls-package]
  - title: Check a fit and draw inferences
    contents: [fastirls-methods, dispersion, goodness_of_fit, vcovHC.fastirls, vcovBS.fastirls]
  - title: Report, convert and save a fit
    contents: [fastirls-packages, as_glm, slim]
  - title: Fit data larger than memory
    contents: [file_source, spark_source, cache_source]

articles:
  - title: Guides
    navbar: ~
    contents: [comparison, outcomes, panels, penalties, pricing, many, large-data, performance, algorithm, fastirls]
